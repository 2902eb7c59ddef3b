import dataclasses
import errno
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import httpx
import pandas as pd
import pydantic
import pytest

from tests.servers import PSUWALK, background
from tests.surveys import STAGES, Survey, computed


def kill_at(moments, survey, *arguments):
    script = Path(__file__).with_name("killed.py")
    done = subprocess.run(
        [sys.executable, script, moments, *survey.arguments(*arguments)], capture_output=True
    )
    assert done.returncode == 0, done.stderr


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def expected_2032(survey, first):
    return survey.table(first, "sample").query("year == 2032")["unit_id"].tolist()


def test_kill_9_in_each_stage_resumes_from_the_last_whole_one(survey, first, tmp_path):
    fresh = Survey.write(tmp_path / "fresh")
    kill_at(",".join(STAGES), fresh, "run")
    killed = fresh.do("history")["runs"]
    assert len(killed) == len(STAGES)
    for position, manifest in enumerate(map(fresh.manifest, killed)):
        assert manifest["status"] == "interrupted"
        outcomes = [record["outcome"] for record in manifest["stages"].values()]
        assert outcomes == [*["cached"] * (position - 1), *["computed"][:position], "interrupted"]
    run = fresh.do("run")
    assert computed(run) == ["report"]
    pd.testing.assert_frame_equal(fresh.table(run, "sample"), survey.table(first, "sample"))
    assert fresh.do("verify")["ok"] and list(fresh.workspace.rglob("*.partial"))
    fresh.do("prune")
    assert not list(fresh.workspace.rglob("*.partial"))


def test_kill_9_before_and_after_the_ledger_entry_issues_the_year_once(issuing, first):
    kill_at("000003.json", issuing, "advance", "--year", 2032)
    assert len(issuing.ledger()) == 2
    kill_at("head.json", issuing, "advance", "--year", 2032)
    assert len(issuing.ledger()) == 3 and issuing.do("verify")["ok"]
    run = issuing.do("advance", "--year", 2032)
    assert len(issuing.ledger()) == 3
    assert issuing.table(run, "sample")["unit_id"].tolist() == expected_2032(issuing, first)


@pytest.mark.parametrize(
    "from_file", ["manifest.json", "artifacts", "tables", "000003.json", "head.json", "report.html"]
)
def test_a_disk_that_fills_up_loses_and_doubles_nothing(issuing, first, monkeypatch, from_file):
    replace, full = Path.replace, []

    def replace_until_full(partial, target):
        if full or from_file in (target.name, target.parent.name):
            full.append(target)
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return replace(partial, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", replace_until_full)
        status, _, err = issuing.attempt("advance", "--year", 2032)
    assert status == 1 and "No space left on device" in err and str(issuing.workspace) in err
    assert not list(issuing.workspace.rglob("*.partial"))
    run = issuing.do("advance", "--year", 2032)
    assert issuing.table(run, "sample")["unit_id"].tolist() == expected_2032(issuing, first)
    assert len(issuing.ledger()) == 3 and issuing.do("verify")["ok"]


def test_damaged_artifacts_and_cache_records_are_computed_again(survey, first):
    stages = survey.manifest(first)["stages"]
    survey.artifact(first, "graph").unlink()
    truncated, edited = survey.artifact(first, "transitions"), survey.artifact(first, "sample")
    truncated.write_bytes(truncated.read_bytes()[:100])
    pd.read_parquet(edited).assign(weight=1.0).to_parquet(edited)
    record = survey.workspace / "cache" / stages["strata"]["key"]
    record.write_text(record.read_text().replace(stages["strata"]["result"], stages["psus"]["result"]))
    (survey.workspace / "cache" / stages["estimates"]["key"]).write_text("{")
    next(survey.workspace.glob("inputs/*/counts.csv")).write_text("code\n")

    again = survey.do("run")
    assert computed(again) == ["graph", "strata", "transitions", "sample", "estimates"]
    assert survey.manifest(again)["tables"] == survey.manifest(first)["tables"]
    assert survey.do("verify")["ok"]


@pytest.mark.parametrize("lost", [["artifacts", "cache", "runs"], ["ledger/tables"]])
def test_the_walk_goes_on_from_either_copy_of_the_issued_tables(issuing, first, lost):
    expected = expected_2032(issuing, first)
    for name in lost:
        shutil.rmtree(issuing.workspace / name)
    assert issuing.table(issuing.do("advance", "--year", 2032), "sample")["unit_id"].tolist() == expected
    problems = json.loads(issuing.attempt("verify", "--json")[1])["problems"]
    assert len(problems) == (2 if "runs" in lost else 0)
    assert all("the record of how" in problem for problem in problems)


def test_an_issued_table_damaged_in_both_copies_stops_the_walk(issuing, issued):
    artifact = issuing.artifact(issued[2031], "sample")
    for path in (artifact, issuing.workspace / "ledger" / "tables" / artifact.name):
        path.write_bytes(b"")
    status, _, err = issuing.attempt("advance", "--year", 2032)
    assert status == 1 and "issued for 2031 is lost" in err and len(issuing.ledger()) == 2


@pytest.mark.parametrize(
    "lost", [["ledger/000002.json"], ["ledger/000002.json", "ledger/head.json"], ["ledger/*.json"]]
)
def test_a_ledger_cut_short_does_not_issue_a_year_twice(issuing, lost):
    for pattern in lost:
        for path in issuing.workspace.glob(pattern):
            path.unlink()
    status, _, err = issuing.attempt("advance", "--year", 2031)
    assert status == 1 and "The ledger is damaged" in err
    assert issuing.do("history")["damage"]


def at_once(survey, *arguments):
    command = [*PSUWALK, *survey.arguments(*arguments, "--json")]
    with (
        background(command, stdout=subprocess.PIPE) as one,
        background(command, stdout=subprocess.PIPE) as other,
    ):
        return [json.loads(process.communicate()[0]) for process in (one, other)]


def test_two_runs_at_once_in_a_new_workspace(server, tmp_path):
    survey = Survey.write(tmp_path / "survey")
    one, other = at_once(survey, "run")
    assert one["run_id"] != other["run_id"] and survey.do("verify")["ok"]
    pd.testing.assert_frame_equal(survey.table(one, "sample"), survey.table(other, "sample"))


def test_two_advances_at_once_issue_one_sample(issuing):
    one, other = at_once(issuing, "advance", "--year", 2032)
    assert issuing.ledger()[2:] == [(2032, 1, "step")] and issuing.do("verify")["ok"]
    pd.testing.assert_frame_equal(issuing.table(one, "sample"), issuing.table(other, "sample"))


def test_a_read_only_workspace_can_be_audited_and_refuses_a_run(issuing):
    # Root writes anywhere unless it gives that power up.
    prefix = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
    if prefix and (not shutil.which("setpriv") or subprocess.run([*prefix, "true"]).returncode):
        pytest.skip("root cannot give up its power to write here")
    before = snapshot(issuing.workspace)
    subprocess.run(["chmod", "-R", "a-w", issuing.workspace], check=True)

    def attempt(*arguments):
        return subprocess.run(
            [*prefix, *PSUWALK, *issuing.arguments(*arguments)], capture_output=True, text=True
        )

    assert attempt("verify", "--replay").returncode == attempt("prune", "--dry-run").returncode == 0
    refused = attempt("advance", "--year", 2032)
    assert refused.returncode == 1 and "cannot be written to" in refused.stderr
    assert "Traceback" not in refused.stderr and snapshot(issuing.workspace) == before
    subprocess.run(["chmod", "-R", "u+w", issuing.workspace], check=True)


def test_a_moved_workspace_goes_on_without_its_old_place(survey, tmp_path):
    survey.do("advance", "--year", 2030)
    moved = Survey(survey.folder.rename(tmp_path / "elsewhere"))
    assert computed(moved.do("run")) == []
    moved.do("advance", "--year", 2031)
    assert moved.do("verify")["ok"] and not survey.folder.exists()


@pytest.mark.parametrize(
    "arguments", [["run"], ["advance", "--year", 2032], ["history"], ["verify"], ["prune"]]
)
def test_a_workspace_of_a_newer_format_is_left_alone(issuing, arguments):
    (issuing.workspace / "workspace.json").write_text('{"format": 2}')
    before = snapshot(issuing.workspace)
    status, _, err = issuing.attempt(*arguments)
    assert status == 2 and "Upgrade psuwalk" in err and snapshot(issuing.workspace) == before


@pytest.mark.parametrize(
    ("fault", "calls", "status"),
    [
        (OSError(errno.EIO, "Input/output error"), 2, 0),
        (OSError(errno.ENOSPC, "No space"), 1, 1),
        (None, 1, 2),
    ],
)
def test_a_passing_fault_is_retried_and_bad_input_is_not(survey, monkeypatch, fault, calls, status):
    from psuwalk import frame
    from psuwalk.errors import InputError

    load_frame, seen = frame.load_frame, []

    def flaky(settings):
        seen.append(settings)
        if len(seen) == 1:
            raise fault or InputError("bad")
        return load_frame(settings)

    monkeypatch.setattr(frame, "load_frame", flaky)
    assert (survey.attempt("run", "--refresh", "frame")[0], len(seen)) == (status, calls)


def test_a_server_lost_in_mid_run_is_named_without_a_traceback(survey, monkeypatch):
    def refuse(*_):
        raise httpx.ConnectError("All connection attempts failed")

    monkeypatch.setattr("psuwalk.flows.recording.publish_artifacts", refuse)
    status, _, err = survey.attempt("run")
    assert status == 1 and "The Prefect server at" in err and "Traceback" not in err


def test_ctrl_c_that_a_library_wraps_in_its_own_error_is_an_interruption(survey, monkeypatch):
    class Interrupted(pydantic.BaseModel):
        @pydantic.model_serializer
        def dump(self):
            raise KeyboardInterrupt

    monkeypatch.setattr("psuwalk.frame.load_frame", lambda _: Interrupted().model_dump())
    status, out, err = survey.attempt("run", "--refresh", "frame")
    assert (status, out, err.splitlines()[1:]) == (1, "", ["Interrupted."])
    assert survey.do("show")["status"] == "interrupted"


@pytest.mark.parametrize("sign", ["SIGINT", "SIGTERM"])
def test_a_signal_that_lands_in_a_callback_still_ends_the_command(sign):
    script = f"""
import ctypes, signal, sys, time
from psuwalk.cli import history, main

def compiling():
    ctypes.CFUNCTYPE(None)(lambda: signal.raise_signal(signal.{sign}))()
    for _ in range(3000):
        time.sleep(0.01)

signal.signal(signal.SIGINT, signal.default_int_handler)
history.history, sys.argv[1:] = compiling, ["history"]
sys.exit(main())
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (1, "Interrupted.\n")


def test_a_table_that_breaks_its_contract_is_not_stored(survey, monkeypatch):
    from psuwalk import frame

    load_frame = frame.load_frame
    monkeypatch.setattr(
        frame,
        "load_frame",
        lambda s: dataclasses.replace(f := load_frame(s), areas=f.areas.assign(size=-1.0)),
    )
    before = snapshot(survey.workspace / "artifacts")
    status, _, err = survey.attempt("run", "--refresh", "frame")
    assert status == 1 and '"areas" breaks its contract' in err
    assert snapshot(survey.workspace / "artifacts") == before
