import errno
import os
import subprocess
from datetime import UTC, datetime
from pathlib import Path

import pytest
from prefect import get_client
from prefect.client.schemas.filters import ArtifactFilter, FlowRunFilter
from prefect.exceptions import PrefectHTTPStatusError
from prefect.states import Scheduled

from tests.servers import PREFECT, background, wait_until


@pytest.fixture
def client(server):
    with get_client(sync_client=True) as client:
        yield client


def described(deployment):
    schedules = [
        (entry.schedule.cron, entry.schedule.timezone, entry.active) for entry in deployment.schedules
    ]
    return (
        deployment.entrypoint,
        deployment.parameters,
        deployment.job_variables,
        deployment.work_pool_name,
        schedules,
    )


def test_prefect_yaml_registers_what_deploy_does(survey, client):
    assert survey.attempt("deploy")[0] == survey.attempt("deploy")[0] == 0
    file = Path(__file__).parents[2] / "deployments" / "prefect.yaml"
    done = subprocess.run(
        [*PREFECT, "--no-prompt", "deploy", "--all", "--prefect-file", file],
        env={**os.environ, "PSUWALK_DESIGN": str(survey.design), "PSUWALK_WORKSPACE": str(survey.workspace)},
        cwd=survey.folder,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    for flow in ("psuwalk-annual", "psuwalk-rerun"):
        by_command, by_file = (
            client.read_deployment_by_name(f"{flow}/{name}") for name in ("two-regions", "survey")
        )
        assert described(by_command) == described(by_file)
        assert bool(by_file.schedules) == (flow == "psuwalk-annual")


def test_a_worker_completes_a_scheduled_run_and_a_triggered_one(survey, client):
    survey.append('[operations]\ntimezone = "Pacific/Auckland"\nyears_ahead = 5')
    survey.design.write_text(survey.design.read_text().replace("Two regions", "Worked"))
    assert survey.attempt("deploy", "--pool", "worked")[0] == 0
    annual, rerun = (
        client.read_deployment_by_name(f"psuwalk-{flow}/worked").id for flow in ("annual", "rerun")
    )
    for parameters in (
        {"year": "soon", "reason": "x"},
        {"year": 2031},
        {"year": 2031, "reason": "x", "refresh": "x"},
    ):
        with pytest.raises(PrefectHTTPStatusError):
            client.create_flow_run_from_deployment(rerun, parameters=parameters)

    # A run that starts late. In Auckland it was due in 2025 already.
    due = Scheduled(scheduled_time=datetime(2024, 12, 31, 18, tzinfo=UTC))
    rerun_parameters = {"year": 2031, "reason": "missed", "refresh": "frame"}
    worker = [*PREFECT, "--no-prompt", "worker", "start", "--pool", "worked"]
    environment = {**os.environ, "PREFECT_WORKER_QUERY_SECONDS": "1"}
    with background(worker, env=environment, cwd=survey.folder, stdout=subprocess.DEVNULL):
        for deployment, options in ((annual, {"state": due}), (rerun, {"parameters": rerun_parameters})):
            run = client.create_flow_run_from_deployment(deployment, **options).id
            wait_until(lambda run=run: client.read_flow_run(run).state.is_final())
            assert client.read_flow_run(run).state.is_completed(), client.read_flow_run(run).state.message
            manifest = survey.do("show", "latest")
            assert manifest["prefect_run_id"] == str(run)

            def finished_tasks(run=run):
                tasks = client.read_task_runs(flow_run_filter=FlowRunFilter(id={"any_": [run]}))
                return [task for task in tasks if task.state and task.state.is_completed()]

            count = len(manifest["stages"]) + len(manifest["inputs"])
            wait_until(lambda count=count: len(finished_tasks()) == count)
            artifacts = client.read_artifacts(artifact_filter=ArtifactFilter(flow_run_id={"any_": [run]}))
            assert {artifact.key for artifact in artifacts} == {"psuwalk-summary", "psuwalk-stages"}
    assert survey.ledger() == [(2030, 1, "start"), (2031, 1, "step")]
    assert (manifest["reason"], manifest["stages"]["frame"]["outcome"]) == ("missed", "computed")


def test_a_deployed_flow_refuses_a_relative_workspace(survey):
    from psuwalk.errors import InputError
    from psuwalk.flows.scheduled import rerun

    with pytest.raises(InputError, match="absolute"):
        rerun(survey.design, Path("workspace"), 2030, "why")


def test_a_deployed_flow_starts_no_second_ledger_where_the_workspace_was(survey):
    from psuwalk.errors import InputError
    from psuwalk.flows.scheduled import annual

    survey.workspace.rename(survey.folder / "moved")
    with pytest.raises(InputError, match="no workspace at"):
        annual(survey.design, survey.workspace)
    assert not survey.workspace.exists()


def test_a_deployed_flow_outlasts_a_passing_fault_in_the_ledger_and_issues_once(issuing, monkeypatch):
    from psuwalk.flows import scheduled

    replace, faults = Path.replace, [OSError(errno.EIO, "Input/output error")]

    def replace_but_once(partial, target):
        if target.name == "head.json" and faults:
            raise faults.pop()
        return replace(partial, target)

    monkeypatch.setattr(Path, "replace", replace_but_once)
    monkeypatch.setattr(scheduled, "SECOND_TRY_SECONDS", 0)
    scheduled.rerun(issuing.design, issuing.workspace, 2031, "a corrected list", replace=True)
    assert not faults and issuing.ledger()[1:] == [(2031, 1, "step"), (2031, 2, "step")]
    assert issuing.do("verify")["ok"]


def test_deploy_warns_when_it_takes_over_the_deployments_of_another_workspace(survey, server, tmp_path):
    survey.design.write_text(survey.design.read_text().replace("Two regions", "Twin"))
    status, out, err = survey.attempt("deploy")
    assert status == 0 and "warning" not in err and f"DO_NOT_TRACK=1 and PREFECT_API_URL={server}" in out
    assert f"issued into {survey.workspace} until now" in survey.copy(tmp_path / "twin").attempt("deploy")[2]


def test_a_schedule_that_is_not_cron_is_bad_input(survey):
    survey.append('[operations]\ncron = "yearly in spring"')
    status, _, err = survey.attempt("deploy")
    assert status == 2 and "operations.cron" in err
