"""Rotation schemes simulated side by side."""

from psuwalk.schemas.settings.comparison import CompareSettings
from psuwalk.schemas.settings.stratification import StratificationSettings
from psuwalk.schemas.settings.walk import DrawSettings, WalkSettings
from psuwalk.tasks.job import Job
from psuwalk.tasks.sample import PLAN, read_plan
from psuwalk.tasks.stage import Use, stage
from psuwalk.workspace.store import Artifact


@stage(
    "comparison",
    reads=("psus", "strata", "graph", "assignment", *PLAN),
    writes=dict.fromkeys(("comparison", "comparison_precision", "comparison_fieldwork"), Use.REPORT),
)
def simulate_schemes(job: Job) -> Artifact:
    from psuwalk.comparison import compare_schemes
    from psuwalk.tasks.unit_graph import read_unit_graph

    compared = compare_schemes(
        job.table("psus"),
        job.table("strata"),
        read_unit_graph(job),
        read_plan(job),
        stratification=job.settings("stratification", StratificationSettings),
        walk=job.settings("walk", WalkSettings),
        draw=job.settings("draw", DrawSettings),
        settings=job.settings("compare", CompareSettings),
        seed=job.value("seed"),
        mapper=job.mapper,
    )
    return job.keep(
        compared.notes,
        comparison=compared.summary,
        comparison_precision=compared.precision,
        comparison_fieldwork=compared.fieldwork,
    )
