import gzip

import geopandas as gpd
import pandas as pd
import pytest
from pydantic import ValidationError

from psuwalk.adjacency import build_graph, read_links
from psuwalk.errors import InputError
from psuwalk.export import write_table
from psuwalk.schemas.settings.adjacency import AdjacencySettings
from tests.adjacency.drawing import borders, links, said
from tests.maps import grid_areas

IDS = ["01001", "01003", "01005", "01007"]
ROW = grid_areas(1, 4).assign(area_id=IDS)
CENSUS_2010 = (
    '"Añasco, AL"\t01001\t"Añasco, AL"\t01001\n\t\t"Third, AL"\t01005\n\t\t"Second, AL"\t01003\n'
    '\t01007\t"Shannon, SD"\t46113\n\t\t"Fourth, AL"\t01007\n'
)
CENSUS_2023 = (
    "County Name|County GEOID|Neighbor Name|Neighbor GEOID|Length\nAñasco, AL|01001|Second, AL|01003|5\n"
    "Third, AL|01005|Añasco, AL|01001|5\nFourth, AL|01007|||\n"
)
SUPPLIED = {"0100101003": 10_000, "0100101005": 0}


def supplied_graph(path, areas=ROW, **settings):
    loaded = read_links(path, areas["area_id"])
    result = build_graph(areas, AdjacencySettings(file=path, **settings), supplied=loaded.data)
    return result.graph, loaded.notes + result.notes


def test_links_are_added_and_removed_in_any_spelling():
    found = borders(ROW, add=[(1007, "0500000US01001")], remove=[("1005", "01003")])
    assert found == {"0100101003": 10_000, "0100501007": 10_000, "0100101007": 0}


def test_corrections_that_change_nothing_are_reported():
    result = build_graph(ROW, AdjacencySettings(add=[(1001, 1003)], remove=[(1001, 1007)]))
    assert links(result.graph) == borders(ROW)
    assert "neighbours already:\n  01001 and 01003" in said(result.notes, "note")
    assert "not neighbours:\n  01001 and 01007" in said(result.notes, "warning")


def test_all_faults_in_the_corrections_come_at_once():
    with pytest.raises(InputError, match=r"(?s)add names.*x.*remove names.*y.*both.*01001 and 01003"):
        borders(ROW, add=[("x", 1001), (1001, 1003)], remove=[(1001, "y"), ("01003", "01001")])


@pytest.mark.parametrize(
    "settings", [{"add": [["a", "a"]]}, {"add": [["a"]]}, {"unlisted": "map"}, {"tolerance_m": -1}]
)
def test_impossible_settings_are_refused(settings):
    with pytest.raises(ValidationError):
        AdjacencySettings(**settings)


def test_settings_survive_being_stored():
    settings = AdjacencySettings(add=[(1, "b")], file="links.csv", unlisted="map")
    assert AdjacencySettings.model_validate(settings.model_dump(mode="json")) == settings


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("links.csv", b"a,b\n1001,1003\n1003,1001\n1005,1001\n1007,\n"),
        ("links.csv", b"km;To_ID; from_id\n3;01003;01001\n4;01005;01001\n0;01007;01007\n"),
        ("links.txt", b"01001\t01003\n01001\t01005\n01007\t01007\n"),
        ("county_adjacency.txt", CENSUS_2010.encode("latin-1")),
        ("county_adjacency.txt", CENSUS_2010.replace("\n", "\r\n").encode("utf-8-sig")),
        ("county_adjacency.txt.gz", gzip.compress(CENSUS_2010.encode(), mtime=0)),
        ("county_adjacency2023.txt", CENSUS_2023.encode()),
    ],
    ids=["two columns", "named columns", "no header", "2010", "2010 from Windows", "2010 packed", "later"],
)
def test_a_supplied_graph_replaces_the_map_but_takes_its_borders(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    graph, notes = supplied_graph(tmp_path / name)
    assert links(graph) == SUPPLIED
    assert "do not name" not in said(notes, "warning")


@pytest.mark.parametrize("extension", ["csv", "xlsx", "parquet", "dta"])
def test_a_stored_graph_can_be_supplied(tmp_path, extension):
    write_table(build_graph(ROW).graph.to_edges(), tmp_path / f"links.{extension}")
    assert links(supplied_graph(tmp_path / f"links.{extension}")[0]) == borders(ROW)


def test_unmatched_ids_on_both_sides_are_reported(tmp_path):
    path = tmp_path / "links.csv"
    path.write_text("from_id,to_id\n01001,01003\n01003,46113\n46113,01001\n")
    graph, notes = supplied_graph(path)
    assert graph.islands() == ["01005", "01007"]
    for expected in (
        "lacks 1 id, so 2 lines",
        "46113 (line 3)",
        "Oglala Lakota",
        "2 areas of the frame:\n  01005\n  01007",
    ):
        assert expected in said(notes, "warning")
    assert links(supplied_graph(path, unlisted="map")[0]) == borders(ROW)
    assert supplied_graph(path, add=[(1007, 1001)])[0].islands() == ["01005"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b,c\n1,2,3\n", 'Name those two "from_id"'),
        ("from_id,to_id\nx,y\n", "none of its ids"),
        ("from_id,to_id\n,01001\n", "line 2"),
        (CENSUS_2010 + "\t\tbroken\n", "line 6: broken"),
        ("", "empty"),
    ],
)
def test_bad_files_are_refused(tmp_path, content, message):
    (tmp_path / "links.txt").write_text(content, encoding="utf-8")
    with pytest.raises(InputError, match=f"(?s)links.txt.*{message}"):
        read_links(tmp_path / "links.txt", IDS)


def test_the_library_neither_ignores_a_file_nor_drops_an_id():
    with pytest.raises(InputError, match="read_links"):
        build_graph(ROW, AdjacencySettings(file="links.csv"))
    with pytest.raises(InputError, match="99999"):
        build_graph(ROW, supplied=pd.DataFrame({"from_id": ["01001"], "to_id": ["99999"]}))


@pytest.mark.parametrize(
    ("name", "reading", "hint", "named"),
    [
        (
            "county_adjacency.txt",
            {"sep": "\t", "header": None, "encoding": "latin-1"},
            "Shannon",
            "2 areas of the frame:\n  02158\n  46102",
        ),
        ("county_adjacency2023.txt", {"sep": "|"}, "planning regions", "09110 (line 8440)"),
    ],
)
def test_the_census_files_as_published(reference, counties_path, name, reading, hint, named):
    path = reference / "data/raw" / name
    areas = gpd.read_parquet(counties_path).rename(columns={"GEOID": "area_id"})
    known = set(areas["area_id"])
    rows = pd.read_csv(path, dtype=str, **reading).iloc[:, [1, 3]].ffill().itertuples(index=False)
    expected = {"".join(sorted(pair)) for pair in map(set, rows) if len(pair) == 2 and pair <= known}

    graph, notes = supplied_graph(path, areas)
    assert set(links(graph)) == expected
    assert hint in said(notes, "warning")
    assert named in said(notes, "warning")
    assert "46102" not in supplied_graph(path, areas, unlisted="map")[0].islands()
