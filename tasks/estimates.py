"""Pooled estimates, from respondents or in a rehearsal on the frame."""

from psuwalk.schemas.settings.estimation import EstimationSettings
from psuwalk.tasks.job import Job
from psuwalk.tasks.stage import Use, stage
from psuwalk.workspace.store import Artifact

WRITES = {"estimates": Use.REPORT, "analysis": Use.FOLDER, "replication": Use.FOLDER}


@stage("estimates", reads=("psus", "strata", "sample"), may_read=("field",), writes=WRITES)
def estimate_drawn(job: Job) -> Artifact:
    return _estimate(job, "", covered_only=False)


@stage(
    "estimates",
    reads=("issued_psus", "issued_strata", "issued_sample"),
    may_read=("issued_field",),
    writes=WRITES,
)
def estimate_issued(job: Job) -> Artifact:
    """The newest issued years are still in the field, so only the windows with responses are estimated."""
    return _estimate(job, "issued_", covered_only=True)


def _estimate(job: Job, prefix: str, covered_only: bool) -> Artifact:
    from psuwalk.estimation import estimate_survey, rehearse
    from psuwalk.estimation.step1_answers.files import read_inputs
    from psuwalk.estimation.step1_answers.responses import has_segments

    settings, seed = job.settings("estimation", EstimationSettings), job.value("seed")
    sample, strata = job.table(f"{prefix}sample"), job.table(f"{prefix}strata")
    if settings.responses is None:
        notes, result = [], rehearse(job.table(f"{prefix}psus"), sample, strata, settings, seed=seed)
    else:
        field = job.table(f"{prefix}field") if job.has(f"{prefix}field") else None
        inputs = read_inputs(settings, segmented=has_segments(field))
        notes = inputs.notes
        result = estimate_survey(
            inputs.responses,
            sample,
            strata,
            settings,
            seed=seed,
            segments=field,
            controls=inputs.controls,
            covered_only=covered_only,
        )
    return job.keep(
        [*notes, *result.notes],
        estimates=result.estimates,
        analysis=result.analysis,
        replication=result.replication,
    )
