import pytest

from psuwalk.adjacency import Graph
from psuwalk.adjacency.links_file import read_links
from psuwalk.errors import InputError

IDS = ["01", "02", "03", "04"]


def links(tmp_path, name, content):
    (tmp_path / name).write_text(content)
    return read_links(tmp_path / name, IDS)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.gal", "0 4 map code\n01 1\n02\n02 2\n01 03\n04 0\n\n03 1\n02\n"),
        ("a.GAL", "4\r\n4 0\r\n1 1\r\n2\r\n2 2\r\n1 3\r\n3 1\r\n2\r\n"),
        ("a.gwt", "0 4 map code\n1 2 1.5\n2 3   0.25\n3 4 0\n1 4 0.0\n"),
        ("a.csv", "focal,neighbor,Weight\n01,02,1\n02,03,0.5\n03,04,0\n"),
    ],
)
def test_a_weight_of_zero_lists_an_area_without_linking_it(tmp_path, name, content):
    loaded = links(tmp_path, name, content)
    edges = Graph.from_edges(IDS, loaded.data).to_edges()
    assert edges[["from_id", "to_id"]].to_numpy().tolist() == [["01", "02"], ["02", "03"]]
    assert set(loaded.data.stack()) == set(IDS) and not loaded.notes


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.gal", "id n\n", "must begin with the number of areas"),
        ("a.gal", "0 2 map code\n01 2\n02\n02 1\n01\n", "line 2 gives 01 2 neighbours"),
        ("a.gal", "0 4 map code\n01 1\n02\n", "has 4 areas, but has 1"),
        ("a.gal", "4\n0 1\n1\n1 1\n0\n2 0\n3 0\n", "count the rows"),
        ("a.gwt", "0 4 map code\n01 02\n", "line 2 must have two ids and a weight"),
    ],
)
def test_a_faulty_file_of_weights_is_refused(tmp_path, name, content, message):
    with pytest.raises(InputError, match=message):
        links(tmp_path, name, content)


def test_us_advice_is_for_us_codes_only(tmp_path):
    (tmp_path / "a.csv").write_text("from_id,to_id\n09161,09163\n09161,09180\n")
    (warning,) = read_links(tmp_path / "a.csv", ["09161", "09163"]).notes
    assert "09180" in warning.message and "Connecticut" not in warning.message
