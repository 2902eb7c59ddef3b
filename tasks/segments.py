"""Segments within the sampled PSUs, and the field file."""

from psuwalk.schemas.settings.selection import SegmentSettings
from psuwalk.tasks.job import Job
from psuwalk.tasks.stage import Use, stage
from psuwalk.workspace.store import Artifact


@stage(
    "segments",
    reads=("assignment", "psus", "sample"),
    may_read=("rotation:",),
    writes={"segments": Use.YEAR, "members": Use.YEAR, "field": Use.YEAR | Use.REPORT, "rotation": Use.YEAR},
)
def select_segments(job: Job) -> Artifact:
    import pandas as pd

    from psuwalk.formation.assignment_file import read_assignment
    from psuwalk.frame import load_frame
    from psuwalk.selection import draw_segments

    settings = job.settings("segments", SegmentSettings)
    blocks = load_frame(settings.frame)
    given, notes = None, blocks.notes
    if settings.formation and settings.formation.assignment:
        loaded = read_assignment(settings.formation.assignment, blocks.areas["area_id"])
        given, notes = loaded.data, [*notes, *loaded.notes]
    earlier = job.tables_by_year("rotation")
    drawn = draw_segments(
        blocks.areas,
        job.table("assignment"),
        job.table("sample"),
        settings,
        psus=job.table("psus"),
        seed=job.value("seed"),
        earlier=pd.concat(earlier.values(), ignore_index=True) if earlier else None,
        given=given,
        mapper=job.mapper,
    )
    return job.keep(
        [*notes, *drawn.notes],
        segments=drawn.segments,
        members=drawn.members,
        field=drawn.sample,
        rotation=drawn.rotation,
    )
