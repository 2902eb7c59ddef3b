"""What can be learnt of an issued year, whatever happened to the run that issued it."""

import errno
import hashlib
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from psuwalk.workspace.manifest import Manifest
from psuwalk.workspace.sealed import read_sealed, write_sealed
from tests.flows.direct import killed_at
from tests.flows.test_before_issuing import halve_blocks, last_line
from tests.surveys import Survey, counts, invoke

pytestmark = pytest.mark.usefixtures("direct")


def test_a_kill_just_after_the_entry_loses_no_record_and_no_warning(fielded):
    halve_blocks(fielded)
    advance = ["advance", "--year", 2032, "--set", "segments.households=4000"]
    with killed_at("head.json"):
        fielded.attempt(*advance)
    killed = fielded.do("show", 2032)
    assert killed["status"] == "interrupted" and killed["ledger_entry"]
    assert "not self-weighting" in killed["stages"]["segments"]["notes"][-1]["message"]
    assert fielded.do("verify", 2032, "--replay")["stages_replayed"] == len(killed["stages"])
    assert fielded.attempt("export", 2032, "--out", fielded.folder / "out")[0] == 0
    again = fielded.do(*advance)
    assert again["outcome"] == "unchanged" and len(again["warnings"]) == 4


def test_replay_takes_up_the_stage_that_the_first_release_lost_in_such_a_kill(format_1, monkeypatch):
    path = format_1.workspace / "runs" / format_1.do("show", 2031)["run_id"] / "manifest.json"
    manifest = read_sealed(path, Manifest)
    last = manifest.stages["segments"]
    manifest.tables = {name: table for name, table in manifest.tables.items() if name not in last.outputs}
    last.result, last.outputs, last.outcome = None, {}, "running"
    del manifest.stages["issued"], manifest.stages["report"]
    write_sealed(path, manifest.model_copy(update={"status": "running", "ledger_entry": None, "outputs": {}}))
    assert format_1.do("verify", 2031, "--replay")["stages_replayed"] == 4
    monkeypatch.setattr("psuwalk.selection.visits.choose_shift", lambda *_: 0.21)
    assert (
        "stage segments: table field comes out otherwise" in format_1.attempt("verify", 2031, "--replay")[1]
    )


@pytest.mark.parametrize(
    ("full_at", "options", "line"),
    [
        ("000003.json", [2032], r"2032 was NOT issued\."),
        ("head.json", [2032], r"2032 was issued: version 1, .* Run the same command again.*"),
        ("report.html", [2032], r"2032 was issued: version 1, .* Run the same command again.*"),
        ("report.html", [2031], r"2031 was issued before: version 1, .* is unchanged\."),
        ("000003.json", [2031, "--replace", "--reason", "x"], r"2031 was NOT replaced: version 1, .*"),
        (None, [2034], r"2034 was NOT issued\."),
        (None, [2032, "--set", "seed=x"], r"2032 was NOT issued by this command\."),
        (None, ["soon"], r"The year was NOT issued by this command\."),
    ],
)
def test_whatever_fails_the_last_line_says_whether_the_year_was_issued(
    fielded, monkeypatch, full_at, options, line
):
    replace = Path.replace

    def replace_unless_full(partial, target):
        if target.name == full_at:
            raise OSError(errno.ENOSPC, "No space left on device")
        return replace(partial, target)

    monkeypatch.setattr(Path, "replace", replace_unless_full)
    status, out, err = fielded.attempt("advance", "--year", *options)
    assert status and not out and re.fullmatch(line, last_line(err))


def test_so_it_does_after_ctrl_c_and_after_a_fault_in_psuwalk(fielded, monkeypatch):
    def raising(error):
        def fail(*_, **__):
            raise error

        return fail

    monkeypatch.setattr("psuwalk.selection.draw_segments", raising(KeyboardInterrupt))
    assert fielded.attempt("redesign", "--refresh", "segments")[2].endswith(
        "Interrupted.\n2032 was NOT issued.\n"
    )
    monkeypatch.setattr("psuwalk.selection.draw_segments", raising(ZeroDivisionError))
    with pytest.raises(ZeroDivisionError) as caught:
        fielded.attempt("advance", "--year", 2032, "--refresh", "segments")
    assert caught.value.__notes__[-1] == "2032 was NOT issued."


def test_a_year_names_its_version_in_force_and_not_a_run_made_that_year(fielded, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first = fielded.do("show", 2030)
    made_in = first["run_id"][:4]
    if made_in not in ("2030", "2031"):
        status, _, err = fielded.attempt("export", made_in)
        assert status == 2 and f"{made_in} has not been issued" in err and "2030 to 2031" in err
    run = fielded.do("advance", "--year", 2031, "--replace", "--reason", "leaked", "--set", "seed=8")
    assert first["year"] == 2030 and fielded.do("show", 2031)["run_id"] == run["run_id"]
    assert list(fielded.do("diff", 2030, 2031)["sample"]) == ["2030 to 2031"]

    assert fielded.attempt("export", "--year", 2031)[0] == 0
    folder, entry = tmp_path / "export-2031-v2", fielded.do("history")["ledger"][-1]
    for name in ("sample", "segments"):
        sheet = pd.read_csv(folder / "field" / f"{name}.csv")
        assert set(sheet["unit_id"]) == set(fielded.table(run, "sample")["unit_id"])
        stamps = sheet[["year", "version", "ledger_checksum"]].drop_duplicates()
        assert stamps.to_numpy().tolist() == [[2031, 2, entry["checksum"]]]
    [record] = fielded.do("history")["exports"]
    assert record.items() < json.loads((folder / "export.json").read_text()).items()
    assert (record["year"], record["version"], record["ledger_checksum"]) == (2031, 2, entry["checksum"])
    assert record["files"]["field/sample.csv"] == (
        hashlib.sha256((folder / "field" / "sample.csv").read_bytes()).hexdigest()
    )


def test_prune_spares_a_run_that_was_exported(fielded):
    exported, other = (fielded.do("advance", "--year", 2030)["run_id"] for _ in range(2))
    assert fielded.attempt("export", exported, "--out", fielded.folder / "out")[0] == 0
    assert fielded.do("prune", "--keep", 0)["runs"] == [other]


def test_a_filed_checksum_shows_a_workspace_put_back_from_an_older_backup(fielded, tmp_path):
    older = fielded.copy(tmp_path / "older")
    filed = fielded.do("verify")["ledger_head"]
    fielded.do("advance", "--year", 2032)
    assert "is that of 2031, version 1" in fielded.attempt("verify", "--checksum", f"{filed.upper()}.")[1]
    newest = fielded.do("verify", "--checksum", filed[:12])["ledger_head"]
    status, out, _ = older.attempt("verify", "--checksum", newest)
    assert status == 1 and "no entry has the filed checksum" in out
    assert [older.attempt("verify", "--checksum", slip)[0] for slip in ("", filed[:4])] == [2, 2]


def test_stray_folders_among_the_runs_break_nothing(fielded):
    latest, runs = fielded.do("show")["run_id"], fielded.workspace / "runs"
    shutil.copytree(runs / latest, runs / f"{latest} - Copy")
    (runs / "sent to field").mkdir()
    (runs / "sent to field" / "notes.txt").write_text("mine")
    assert fielded.do("show")["run_id"] == fielded.do("show", latest)["run_id"] == latest
    assert not fielded.do("history")["damage"] and fielded.do("prune", "--keep", 0)["runs"] == []
    status, _, err = fielded.attempt("verify")
    assert status == 0 and "runs/sent to field is not a run" in err
    assert (runs / "sent to field" / "notes.txt").exists()


def test_explain_gives_a_psus_probability_path_and_inputs(fielded):
    run = fielded.do("show", 2031)
    psus, sample = fielded.table(run, "psus").set_index("unit_id"), fielded.table(run, "issued_sample")
    drawn = sample.query("year == 2031 and probability < 1").iloc[0]
    found = fielded.do("explain", drawn["unit_id"])
    people = counts().set_index("code")["people"]
    assert found["size"] == sum(area["size"] for area in found["areas"])
    assert all(area["size"] == people[area["area_id"]] for area in found["areas"])
    assert found["stratum_size"] == psus.loc[psus["stratum"] == drawn["stratum"], "size"].sum()
    assert found["rule"] == "proportional to size"
    assert found["stratum_n"] * found["size"] / found["stratum_size"] == pytest.approx(drawn["probability"])
    strand = sample[(sample["stratum"] == drawn["stratum"]) & (sample["strand"] == drawn["strand"])]
    path = [row["unit_id"] for row in found["path"] if row["strand"] == drawn["strand"]]
    assert path == strand["unit_id"].tolist()
    assert sum(move["probability"] for move in found["moves"]) == pytest.approx(1)
    digest = hashlib.sha256((fielded.folder / "counts.csv").read_bytes()).hexdigest()
    assert {row["year"] for row in found["inputs"] if row["sha256"] == digest} == {2030, 2031}

    assert "as it is a certainty PSU" in fielded.attempt("explain", "D14", 2030)[1]
    joined = fielded.table(run, "assignment").query("area_id != unit_id").iloc[0]
    assert fielded.do("explain", joined["area_id"], run["run_id"])["unit_id"] == joined["unit_id"]
    assert fielded.attempt("explain", "D140")[0] == 2


def test_explain_reads_a_ledger_of_the_first_release(format_1):
    found = format_1.do("explain", "D14")
    assert (found["period"], found["period_start"], found["rule"]) == (2, 2032, "certainty")


def run_recipe(heading, folder):
    """The first shell block under a heading of the manual, with a `mail` that keeps what it is given."""
    page = (Path(__file__).parents[2] / "docs" / "operations.md").read_text("utf-8")
    script = re.search(rf"^#+ {heading}\n.*?^```shell\n(.*?)^```", page, re.MULTILINE | re.DOTALL)[1]
    commands = f'psuwalk() {{ "{sys.executable}" -m psuwalk "$@"; }}\nmail() {{ cat >> mailed.txt; }}\n'
    return subprocess.run(["sh", "-c", commands + script], cwd=folder, capture_output=True, text=True)


@pytest.mark.skipif(os.name != "posix", reason="the recipes are for a POSIX shell")
def test_the_manuals_recipes_give_notice_and_back_up_and_restore(tmp_path):
    survey = Survey.write(tmp_path / "survey")
    survey.workspace = survey.folder / "psuwalk-workspace"
    survey.append("[operations]\nyears_ahead = -500")
    survey.do("advance", "--year", 2030)
    mailed = survey.folder / "mailed.txt"
    assert run_recipe("Notice of failure", survey.folder).returncode == 0 and not mailed.exists()
    assert survey.attempt("advance", "--year", 2031, "--set", "frame.size=none")[0] == 2
    run_recipe("Notice of failure", survey.folder)
    assert "2031 is not issued" in mailed.read_text()

    assert (done := run_recipe("Backup", survey.folder)).returncode == 0, done.stderr
    expected = survey.table(survey.do("advance", "--year", 2031), "sample")
    shutil.rmtree(survey.workspace / "ledger")
    assert survey.attempt("advance", "--year", 2032)[0] == 1
    assert (done := run_recipe("Restore", survey.folder)).returncode == 0, done.stdout + done.stderr
    assert "is that of 2030" in done.stdout
    pd.testing.assert_frame_equal(survey.table(survey.do("advance", "--year", 2031), "sample"), expected)


def test_an_overdue_year_is_noticed_with_no_server_at_all(tmp_path):
    survey = Survey.write(tmp_path / "survey")
    survey.do("advance", "--year", 2001)
    assert survey.do("history")["late"] == ["2002 is overdue: it was due on 2002-01-15 at 06:00 (UTC)."]
    status, _, err = survey.attempt("verify")
    assert status == 0 and "2002 is overdue" in err
    assert invoke("verify", "--on-time", "--workspace", survey.workspace)[0] == 1
