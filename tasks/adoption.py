"""A sample that is already in the field: checked against the design, and dealt to strands."""

from psuwalk.schemas.settings.files import FileSource
from psuwalk.schemas.settings.selection import HouseholdSettings
from psuwalk.schemas.settings.walk import DrawSettings
from psuwalk.tasks.job import Job
from psuwalk.tasks.sample import PLAN, WRITES, read_plan
from psuwalk.tasks.stage import Use, stage
from psuwalk.workspace.store import Artifact


@stage("adoption", reads=("psus", *PLAN), writes={"hits": Use.INTERIM, "adoption": Use.PERIOD | Use.REPORT})
def check_sample(job: Job) -> Artifact:
    from psuwalk.selection.take import larger_take_notes
    from psuwalk.walk.sample_file import TRUSTED, FrameColumns, read_sample

    source, columns = job.settings("sample", FileSource), job.settings("columns", FrameColumns)
    found = read_sample(source, job.table("psus"), read_plan(job), columns, job.value("year"))
    if households := job.optional_settings("households", HouseholdSettings):
        statement = f"The households of {job.value('year')} are sampled as [households] says."
        found.findings.append((TRUSTED, statement))
        found.notes += larger_take_notes(job.table("psus"), households)
    return job.keep(found.notes, hits=found.hits, adoption=found.record)


@stage("sample", reads=(*PLAN, "hits"), writes=WRITES)
def deal_sample(job: Job) -> Artifact:
    from psuwalk.walk import adopt_sample

    settings = job.settings("draw", DrawSettings)
    return job.keep(sample=adopt_sample(read_plan(job), job.table("hits"), settings, seed=job.value("seed")))
