"""The frame: areas with their sizes, variables and shapes."""

from psuwalk.schemas.settings.frame import FrameSettings
from psuwalk.tasks.job import Job
from psuwalk.tasks.stage import Use, stage
from psuwalk.workspace.store import Artifact


@stage("frame", writes={"areas": Use.INTERIM, "domain_labels": Use.YEAR | Use.REPORT})
def ingest_frame(job: Job) -> Artifact:
    import pandas as pd

    from psuwalk.frame import load_frame

    frame = load_frame(job.settings("frame", FrameSettings))
    labels = pd.DataFrame(frame.domain_labels.items(), columns=["domain", "label"])
    return job.keep(frame.notes, areas=frame.areas, **({"domain_labels": labels} if len(labels) else {}))
