"""What follows from the tables that stages declare."""

from typing import get_args

from prefect import get_client
from prefect.client.schemas.filters import FlowRunFilter

from psuwalk.schemas.stages import StageName
from psuwalk.schemas.tables.catalogue import TABLES
from psuwalk.tasks.stage import Use, all_stages, tables_for
from tests.servers import wait_until


def test_every_stage_has_a_name_and_every_table_a_writer_and_a_schema():
    stages = all_stages()
    written = {table for stage in stages for table in stage.writes}
    assert {stage.name for stage in stages} <= set(get_args(StageName))
    assert written - {"report"} == TABLES.keys()
    read = {table for stage in stages for table in (*stage.reads, *stage.may_read)}
    assert {table.removeprefix("previous_").removesuffix(":") for table in read} <= written


def test_the_ledger_keeps_all_that_the_first_release_kept():
    period, year = set(tables_for(Use.PERIOD)), set(tables_for(Use.YEAR))
    assert period >= {"graph", "assignment", "formation", "psus", "strata", "precision", "trace"}
    assert period >= {"weights", "transitions", "diagnostics"}
    assert year >= {"sample", "segments", "members", "field", "rotation", "drift", "expected_cvs", "shared"}
    assert not period & year
    assert not {"areas", "units"} & set(tables_for(Use.FOLDER))


def test_prefects_graph_has_an_edge_for_each_table_passed_on(survey, first):
    of_run = FlowRunFilter(id={"any_": [survey.manifest(first)["prefect_run_id"]]})

    def recorded():
        with get_client(sync_client=True) as client:
            runs = client.read_task_runs(flow_run_filter=of_run)
        return runs if any(run.name == "report" for run in runs) else None

    runs = wait_until(recorded)
    names = {run.id: run.name for run in runs}
    edges = {names[run.id]: {names[edge.id] for edge in run.task_inputs.get("wait_for", ())} for run in runs}
    assert edges["frame"] == {"copy frame.path", "copy frame.tables.1.path"}
    assert edges["strata"] == {"graph", "psus"}
    assert edges["sample"] == {"transitions"}


def test_each_table_is_an_asset_that_names_those_it_was_made_from(survey, first):
    run = f"prefect.flow-run.{survey.manifest(first)['prefect_run_id']}"
    wanted = {
        "event": {"name": ["prefect.asset.materialization.succeeded"]},
        "resource": {"id": ["psuwalk://two-regions/sample"]},
        "related": {"id": [run]},
    }
    with get_client(sync_client=True) as client:
        [event] = wait_until(
            lambda: client.request("POST", "/events/filter", json={"filter": wanted}).json()["events"]
        )
    assert "psuwalk://two-regions/transitions" in {other["prefect.resource.id"] for other in event["related"]}
