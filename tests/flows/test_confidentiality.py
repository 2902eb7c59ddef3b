"""What a Prefect server is sent, read from the server's own database."""

import re
import shutil
import sqlite3
from contextlib import closing, nullcontext
from dataclasses import replace
from importlib import import_module
from pkgutil import iter_modules

import pytest
from prefect import Flow, get_client
from prefect.client.schemas.filters import FlowRunFilter, LogFilter
from prefect.flow_engine import run_flow
from prefect.logging.handlers import APILogWorker

import psuwalk
from psuwalk import flows, frame
from psuwalk.errors import InputError
from psuwalk.flows.discreet import DiscreetFlow
from psuwalk.flows.scheduled import rerun
from psuwalk.notes import Note
from psuwalk.tasks.withholding import WithheldError, not_confidential, withholding
from tests.servers import wait_until
from tests.surveys import counts

SEED = "918273645546372"


@pytest.fixture
def client(server):
    with get_client(sync_client=True) as client:
        yield client


@pytest.fixture
def stored(client, server_home):
    """All that the server holds, once it has recorded the end of a run's last task."""

    def read(manifest):
        of_run, last = FlowRunFilter(id={"any_": [manifest["prefect_run_id"]]}), list(manifest["stages"])
        last = "report" if "report" in last else last[0]
        wait_until(
            lambda: any(
                task.name == last and task.state and task.state.is_final()
                for task in client.read_task_runs(flow_run_filter=of_run)
            )
        )
        with closing(sqlite3.connect(server_home / "prefect.db")) as database:
            return "\n".join(database.iterdump())

    return read


def test_a_seed_a_reason_and_a_warning_stay_off_the_server(survey, stored, monkeypatch):
    load_frame = frame.load_frame
    warned = [Note("warning", "Zanzibar is odd.")]
    monkeypatch.setattr(frame, "load_frame", lambda settings: replace(load_frame(settings), notes=warned))
    options = ["--set", f"seed={SEED}", "--reason", "Atlantis flooded", "--refresh", "frame"]
    status, _, err = survey.attempt("run", *options)
    manifest = survey.do("show", "latest")
    assert status == 0 and "warning" in err and "Zanzibar" in err and manifest["seed"] == int(SEED)
    sent = stored(manifest)
    assert "seed=(withheld)" in sent and re.search(r"It has \d+ warning", sent)
    assert not [secret for secret in (SEED, "Atlantis", "Zanzibar") if secret in sent]
    # Ids such as D14 turn up in digests by chance, but not as words.
    assert not set(survey.table(manifest, "sample")["unit_id"]) & set(re.findall(r"\w+", sent))


def test_an_error_reaches_the_caller_and_the_manifest_but_not_the_server(survey, stored):
    table = counts().astype(str)
    table.loc[3, "people"] = "Timbuktu"
    table.to_csv(survey.folder / "counts.csv", index=False)
    with pytest.raises(InputError, match="Timbuktu"):
        psuwalk.run_design(survey.design, workspace=survey.workspace)
    manifest = survey.do("show", "latest")
    sent = stored(manifest)
    assert "Timbuktu" in manifest["error"] and "Timbuktu" not in sent
    assert "InputError. Its text may be confidential" in sent


def test_a_deployed_flow_that_fails_tells_the_worker_why_and_not_the_server(survey, client, capsys):
    survey.design.write_text(survey.design.read_text().replace("Two regions", "Failing"))
    assert survey.attempt("deploy")[0] == 0
    survey.design.write_text(survey.design.read_text().replace("seed = 7", f'seed = "{SEED}x"'))
    deployment = client.read_deployment_by_name("psuwalk-rerun/failing").id
    run = client.create_flow_run_from_deployment(deployment, parameters={"year": 2030, "reason": "missed"})
    assert run_flow(rerun, flow_run=run, return_type="state").is_failed()
    APILogWorker.drain_all(timeout=20)
    logs = client.read_logs(LogFilter(flow_run_id={"any_": [run.id]}))
    sent = " ".join([client.read_flow_run(run.id).state.message, *(log.message for log in logs)])
    assert "Traceback" in sent and SEED not in sent and SEED in capsys.readouterr().err


def test_a_flow_with_other_options_is_as_discreet(survey, client):
    renamed = psuwalk.run_design.with_options(name="mine")
    state = renamed(survey.design, workspace=survey.workspace, overrides=[f"seed=x{SEED}"], return_state=True)
    with pytest.raises(InputError, match="seed"):
        state.result()
    assert SEED not in client.read_flow_run(state.state_details.flow_run_id).model_dump_json()


def test_no_flow_is_made_with_prefects_own_decorator():
    modules = [import_module(f"psuwalk.flows.{module.name}") for module in iter_modules(flows.__path__)]
    found = {
        type(member) for module in modules for member in vars(module).values() if isinstance(member, Flow)
    }
    assert found == {DiscreetFlow}


def test_a_cache_key_cannot_be_worked_out_without_the_workspace(survey, first):
    ours = survey.manifest(first)["stages"]["sample"]
    shutil.rmtree(survey.workspace)
    guessed = survey.manifest(survey.do("run"))["stages"]["sample"]
    assert ours["outputs"] == guessed["outputs"] and ours["key"] != guessed["key"]


def test_only_the_systems_errors_and_those_marked_keep_their_text():
    def told(error, marked=False):
        def fail():
            with not_confidential() if marked else nullcontext():
                raise error

        with pytest.raises(WithheldError) as caught:
            withholding(fail)()
        assert caught.value.error is error and caught.value.__context__ is None
        return str(caught.value)

    assert "D14" not in told(KeyError("D14")) + told(InputError("D14")) + told(OSError("D14"))
    assert "No space" in told(OSError(28, "No space left on device"))
    assert "skip 2031" in told(InputError("2032 would skip 2031"), marked=True)


def test_a_run_has_a_readable_name_and_our_log_lines_and_the_server_is_named(survey, client, server):
    status, _, err = survey.attempt("advance", "--year", 2030)
    assert status == 0 and err.startswith(f"Prefect server: {server} (set by PREFECT_API_URL)\n")
    run = survey.do("show", "latest")["prefect_run_id"]
    assert client.read_flow_run(run).name == "Two regions: advance 2030"
    lines = [log.message.split()[:2] for log in client.read_logs(LogFilter(flow_run_id={"any_": [run]}))]
    assert lines.count(["frame", "cached"]) == lines.count(["sample", "computed"]) == 1
