import os

import pandas as pd
import pytest

from psuwalk.export import write_table
from psuwalk.workspace.inputs import keep_input
from psuwalk.workspace.layout import FOLDERS, Workspace
from psuwalk.workspace.presence import under_way
from tests.modes import mode_of, umask

pytestmark = pytest.mark.skipif(os.name != "posix", reason="modes")


@pytest.fixture
def office(tmp_path):
    """A folder that all may read, with an input that only its owner may."""
    tmp_path.chmod(0o755)
    (tmp_path / "answers.csv").write_text("a\n1\n")
    (tmp_path / "answers.csv").chmod(0o600)
    with umask(0o022):
        yield tmp_path


def fill(folder, office):
    """A workspace with one of each kind of file, and the copy of the input in it."""
    workspace = Workspace.create(folder)
    workspace.artifacts.put_json({})
    with under_way(workspace.runs / "one"):
        return workspace.root / keep_input(workspace, "responses", office / "answers.csv").copy_path


def modes_in(folder):
    return {mode_of(path) for path in (folder, *folder.rglob("[!.]*"))}


@pytest.mark.parametrize("made_before", [False, True])
def test_a_new_workspace_is_its_owners_alone(office, made_before):
    if made_before:
        (office / "new").mkdir()
    fill(office / "new", office)
    assert modes_in(office / "new") == {0o700, 0o600}


def test_a_workspace_in_a_groups_folder_is_the_groups_and_no_one_elses(office):
    office.chmod(0o2775)
    with umask(0o002):
        fill(office / "new", office)
    assert modes_in(office / "new") == {0o2770, 0o660}


def test_a_folder_with_other_files_keeps_its_mode_and_the_secrets_in_it_are_private(office):
    fill(office, office)
    assert (mode_of(office), mode_of(office / "mask.json")) == (0o755, 0o600)
    assert set().union(*(modes_in(office / name) for name in FOLDERS)) == {0o700, 0o600}


def test_a_workspace_that_was_opened_to_others_stays_open_but_for_copies_of_private_files(office):
    workspace = Workspace.create(office / "old")
    workspace.root.chmod(0o755)
    assert mode_of(fill(workspace.root, office)) == 0o600
    assert modes_in(workspace.artifacts.folder) == {0o755, 0o644}


def test_a_private_table_that_is_written_again_stays_private(office):
    for name in ("answers.csv", "new.csv"):
        write_table(pd.DataFrame({"a": [2]}), office / name)
    assert (mode_of(office / "answers.csv"), mode_of(office / "new.csv")) == (0o600, 0o644)
