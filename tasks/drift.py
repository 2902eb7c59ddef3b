"""The newest frame set against the design in force."""

from psuwalk.tasks.job import Job
from psuwalk.tasks.stage import Use, stage
from psuwalk.workspace.store import Artifact


@stage(
    "drift",
    reads=("areas", "previous_assignment", "previous_psus"),
    writes={"whereabouts": Use.FOLDER, "drift": Use.YEAR | Use.REPORT, "expected_cvs": Use.YEAR | Use.REPORT},
)
def measure_drift(job: Job) -> Artifact:
    from psuwalk.redesign.drift import compare_frames, given_changes
    from psuwalk.redesign.whereabouts import locate_areas

    areas, psus = job.table("areas"), job.table("previous_psus")
    whereabouts, notes = locate_areas(areas, job.table("previous_assignment"), psus)
    uncovered = job.record.settings.get("count_uncovered", False)
    drift = compare_frames(areas, whereabouts, psus, job.value("variables"), count_uncovered=uncovered)
    return job.keep(
        [
            *notes,
            *drift.notes,
            *given_changes(areas, whereabouts, psus, job.record.settings.get("given", ())),
        ],
        whereabouts=whereabouts,
        drift=drift.sizes,
        expected_cvs=drift.cvs,
    )
