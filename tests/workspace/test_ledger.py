import json
import shutil
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from psuwalk.errors import InputError, PsuwalkError
from psuwalk.workspace.design_file import load_design
from psuwalk.workspace.exports import ExportRecord, record_export
from psuwalk.workspace.inputs import keep_input, map_paths
from psuwalk.workspace.issuing import DRAWN_FROM, Request, changed_since, settle_year
from psuwalk.workspace.layout import Workspace
from psuwalk.workspace.ledger import Entry, Ledger, read_ledger
from psuwalk.workspace.manifest import Manifest, Process
from psuwalk.workspace.sealed import DamagedRecordError, read_sealed, write_sealed
from tests.surveys import Survey


def append(ledger, year):
    run = Manifest(
        run_id="r",
        command="advance",
        user="u",
        process=Process.current(),
        started="",
        versions={},
        seed=1,
        design={},
        year=year,
    )
    return ledger.append(run, action="step", period=1, period_start=1, period_seed=1, draw_seed=1, tables={})


@pytest.fixture
def workspace(tmp_path):
    workspace = Workspace.create(tmp_path)
    for year in (1, 2, 3):
        append(Ledger(workspace), year)
    return workspace


@pytest.mark.parametrize("number", [1, 2, 3])
def test_an_entry_rewritten_with_a_valid_checksum_breaks_the_chain(workspace, number):
    path = workspace.ledger / f"{number:06d}.json"
    write_sealed(path, read_sealed(path, Entry).model_copy(update={"reason": "rewritten"}))
    with pytest.raises(DamagedRecordError):
        Ledger(workspace)


def test_an_export_shows_that_an_entry_is_lost_when_nothing_else_does(workspace):
    heads = {path: path.read_bytes() for path in workspace.root.rglob("*head.json")}
    sent = {"year": 4, "ledger_checksum": append(Ledger(workspace), 4).checksum, "exported": "2030-01-15"}
    record_export(workspace, ExportRecord(design="d", run_id="r", user="u", folder="field", files={}, **sent))
    assert len(read_ledger(workspace).entries) == 4
    (workspace.ledger / "000004.json").unlink()
    for path, content in heads.items():
        path.write_bytes(content)
    with pytest.raises(PsuwalkError, match="lacks the entry for 4 that was exported to field"):
        read_ledger(workspace)


def test_an_entry_saved_again_with_other_white_space_is_intact(workspace):
    path = workspace.ledger / "000002.json"
    path.write_text(json.dumps(json.loads(path.read_text()), indent=4), newline="\r\n")
    assert len(Ledger(workspace).entries) == 3


@given(st.lists(st.tuples(st.integers(1, 5), st.booleans()), max_size=12))
def test_no_sequence_of_requests_leaves_a_gap_or_changes_a_year_that_was_walked_from(
    tmp_path_factory, requests
):
    workspace = Workspace.create(tmp_path_factory.mktemp("ledger"))
    for year, replace in requests:
        ledger = Ledger(workspace)
        try:
            settle_year(ledger, Request(year, False, replace, "why"), None)
        except InputError:
            continue
        if replace or year not in ledger.current():
            append(ledger, year)
    entries = Ledger(workspace).entries
    for earlier, later in pairwise(entries):
        assert (later.year, later.version) in [(earlier.year, earlier.version + 1), (earlier.year + 1, 1)]


def test_a_stray_copy_of_an_entry_is_not_taken_for_the_next_one(workspace):
    shutil.copy(workspace.ledger / "000003.json", workspace.ledger / "000003 - Copy.json")
    assert len(Ledger(workspace).entries) == 3


def test_changes_since_an_entry_go_by_content_and_skip_settings_of_later_releases(tmp_path):
    survey = Survey.write(tmp_path / "survey")
    design, workspace = load_design(survey.design), Workspace.create(survey.workspace)
    stored = design.model_dump(mode="json")
    del stored["walk"]["objective"]
    inputs = {}
    map_paths(design, lambda key, path: inputs.update({key: keep_input(workspace, key, path)}))
    entry = Entry.model_construct(design=stored, inputs=inputs)

    moved = survey.copy(tmp_path / "moved")
    assert changed_since(entry, load_design(moved.design), DRAWN_FROM) == []
    moved.drift(0.1)
    changed = changed_since(entry, load_design(moved.design, ["walk.objective=least_travel"]), DRAWN_FROM)
    assert changed == ["frame.tables.1.path", "walk.objective"]


def test_a_folder_with_someone_elses_files_is_not_taken_for_a_workspace(tmp_path):
    (tmp_path / "inputs").mkdir()
    with pytest.raises(InputError, match="holds inputs"):
        Workspace.create(tmp_path)
