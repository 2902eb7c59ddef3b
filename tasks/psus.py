"""Areas grouped into PSUs."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from psuwalk.errors import InputError
from psuwalk.notes import Note
from psuwalk.schemas.settings.formation import FormationSettings
from psuwalk.tasks.job import Job
from psuwalk.tasks.stage import Use, stage
from psuwalk.workspace.store import Artifact

if TYPE_CHECKING:
    import pandas as pd

WRITES = {"assignment": Use.PERIOD, "units": Use.INTERIM, "formation": Use.PERIOD | Use.REPORT}


@stage("psus", reads=("areas", "graph"), writes=WRITES)
def form_psus(job: Job) -> Artifact:
    from psuwalk.formation.assignment_file import read_assignment

    areas, source = job.table("areas"), job.settings("formation", FormationSettings).assignment
    if source is None:
        return _form(job, areas)
    given = read_assignment(source, areas["area_id"])
    return _form(job, areas, given.data, given.notes)


@stage("psus", reads=("areas", "graph", "whereabouts"), writes=WRITES)
def keep_psus(job: Job) -> Artifact:
    """The PSUs of the period before, with the newest frame's areas and sizes."""
    from psuwalk.redesign.whereabouts import keep_units

    areas = job.table("areas")
    try:
        return _form(job, areas, keep_units(areas, job.table("whereabouts")))
    except InputError as error:
        raise InputError(
            f"{error}\nThese are the PSUs of the period before, which the newest frame no longer fits. "
            'To form them anew, take "psus" out of operations.redesign_keeps.'
        ) from error


def _form(
    job: Job, areas: "pd.DataFrame", given: "pd.DataFrame | None" = None, notes: Iterable[Note] = ()
) -> Artifact:
    from psuwalk.adjacency.graph import Graph
    from psuwalk.formation import form_units
    from psuwalk.formation.within import check_one_probability

    graph = Graph.from_edges(areas["area_id"], job.table("graph"))
    formed = form_units(
        areas, graph, job.settings("formation", FormationSettings), given=given, mapper=job.mapper
    )
    check_one_probability(areas, formed.assignment, job.record.settings.get("probability"))
    return job.keep(
        [*notes, *formed.notes], assignment=formed.assignment, units=formed.units, formation=formed.comparison
    )
