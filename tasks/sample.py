"""The sampled PSUs: drawn for a run of years, stepped on by one year, or carried over into a new design."""

from typing import TYPE_CHECKING

from psuwalk.notes import Note
from psuwalk.schemas.settings.walk import DrawSettings
from psuwalk.tasks.job import Job
from psuwalk.tasks.stage import Use, stage
from psuwalk.workspace.store import Artifact

if TYPE_CHECKING:
    from psuwalk.walk import Plan

PLAN = ("weights", "transitions", "diagnostics")
PREVIOUS_PLAN = tuple(f"previous_{name}" for name in PLAN)
WRITES = {"sample": Use.YEAR | Use.REPORT}


def read_plan(job: Job, names: tuple[str, ...] = PLAN) -> "Plan":
    from psuwalk.walk import Plan

    weights, transitions, diagnostics = map(job.table, names)
    return Plan(weights, transitions, diagnostics)


@stage("sample", reads=PLAN, writes=WRITES)
def draw_years(job: Job) -> Artifact:
    from psuwalk.walk import draw_sample, sample_notes

    sample = draw_sample(read_plan(job), job.settings("draw", DrawSettings), seed=job.value("seed"))
    return job.keep(sample_notes(sample), sample=sample)


@stage("sample", reads=(*PLAN, "previous_sample"), writes=WRITES)
def step_year(job: Job) -> Artifact:
    from psuwalk.walk import sample_notes, step_sample

    current, settings = job.table("previous_sample"), job.settings("draw", DrawSettings)
    sample = step_sample(read_plan(job), current, settings, seed=job.value("seed"), wave=job.value("wave"))
    return job.keep(sample_notes(sample), sample=sample)


@stage(
    "sample",
    reads=(*PLAN, *PREVIOUS_PLAN, "previous_sample", "areas", "whereabouts", "assignment"),
    writes=WRITES | {"shared": Use.YEAR},
)
def carry_into_period(job: Job) -> Artifact:
    from psuwalk.redesign.whereabouts import shared_sizes
    from psuwalk.walk import carry_over, measure_overlap

    shared = shared_sizes(job.table("areas"), job.table("whereabouts"), job.table("assignment"))
    change = (read_plan(job, PREVIOUS_PLAN), job.table("previous_sample"), read_plan(job), shared)
    sample = carry_over(*change, job.settings("draw", DrawSettings), seed=job.value("seed"))
    overlap = measure_overlap(*change, sample)
    message = (
        f"The redesign keeps {overlap.kept:,} of {overlap.sampled:,} sampled PSUs. On average, no method can "
        f"keep more than {overlap.bound:,.1f}, and an independent draw keeps {overlap.independent:,.1f}."
    )
    return job.keep([Note("note", message)], sample=sample, shared=shared)
