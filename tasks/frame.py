"""The frame: areas with their sizes, variables and shapes."""

from psuwalk.schemas.settings.frame import FrameSettings
from psuwalk.tasks.job import Job
from psuwalk.tasks.stage import Use, stage
from psuwalk.workspace.store import Artifact


@stage("frame", writes={"areas": Use.INTERIM})
def ingest_frame(job: Job) -> Artifact:
    from psuwalk.frame import load_frame

    frame = load_frame(job.settings("frame", FrameSettings))
    return job.keep(frame.notes, areas=frame.areas)
