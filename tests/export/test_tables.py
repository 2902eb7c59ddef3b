import csv
import re

import geopandas as gpd
import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from psuwalk.errors import InputError
from psuwalk.export import check_destination, write_table
from psuwalk.export.formats import FORMATS
from psuwalk.export.names import fit_names
from tests.maps import grid_areas

TABLE = pd.DataFrame(
    {
        "unit_id": ["01001", "00007", "1e5"],
        "name": ['Doña Ana, "NM"', "東京", "<r>a & b</r>"],
        "weight": [1 / 3, 0.0, np.nan],
        "n": [1, -2, 3_000_000_000],
    },
    index=[5, 3, 9],
)
TEXT = {"unit_id": str}
READERS = {
    "csv": lambda path: pd.read_csv(path, dtype=TEXT),
    "tsv": lambda path: pd.read_csv(path, dtype=TEXT, sep="\t"),
    "xlsx": lambda path: pd.read_excel(path, dtype=TEXT, engine="calamine"),
    "parquet": pd.read_parquet,
    "dta": pd.read_stata,
    "sav": pd.read_spss,
    "xpt": lambda path: pyreadstat.read_xport(path)[0],
}


@pytest.mark.parametrize("extension", READERS)
@pytest.mark.parametrize("rows", [3, 0])
def test_a_table_comes_back_as_it_was(tmp_path, extension, rows):
    path = tmp_path / f"table.{extension}"
    assert write_table(TABLE[:rows], path) == []
    back = READERS[extension](path)
    pd.testing.assert_frame_equal(back, TABLE[:rows].reset_index(drop=True), check_dtype=False, rtol=1e-15)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("extension", ["xlsx", "dta", "sav", "xpt"])
def test_awkward_numbers_are_reported_rather_than_spoilt(tmp_path, extension):
    table = pd.DataFrame(
        {
            "flag": pd.array([True, None, False], dtype="boolean"),
            "rate": [np.inf, 1.5, -np.inf],
            "serial": [2**60 + 1, 1, 2],
            "kind": pd.Categorical(["a", "b", "a"]),
        }
    )
    notes = write_table(table, tmp_path / f"table.{extension}")
    reader = (
        READERS[extension]
        if extension != "xlsx"
        else lambda path: pd.read_excel(path, dtype={"serial": str}, engine="calamine")
    )
    back = reader(tmp_path / f"table.{extension}")
    np.testing.assert_array_equal(back[["flag", "rate"]], [[1, np.nan], [np.nan, 1.5], [0, np.nan]])
    assert (back["serial"][0], back["kind"].tolist()) == (str(2**60 + 1), ["a", "b", "a"])
    assert [note.message.split("\n  ")[1] for note in notes] == ["rate: 2 values", "serial"]


def test_text_stays_text_in_a_workbook(tmp_path):
    texts = ["=1+1", "{=A1}", "01001", "+1", "@home", "mailto:nobody"]
    write_table(pd.DataFrame({"=name": texts}), tmp_path / "table.xlsx")
    cells = openpyxl.load_workbook(tmp_path / "table.xlsx").active["A"]
    assert [cell.value for cell in cells] == ["=name", *texts]
    assert {(cell.data_type, cell.number_format, cell.hyperlink) for cell in cells} == {("s", "@", None)}


def test_csv_marks_only_the_text_that_a_spreadsheet_would_run(tmp_path):
    formulas, harmless = ["=1+1", " =A1", "@SUM(A1)", "+A1", "-2+3"], ["-99", "+1.5e3", "-", "a=b", "a\rb"]
    table = pd.DataFrame({"=name": formulas + harmless, "number": -1.5})
    (note,) = write_table(table, tmp_path / "table.csv")
    with (tmp_path / "table.csv").open(newline="") as file:
        rows = list(csv.reader(file))
    assert [row[0] for row in rows] == ["'=name", *(f"'{text}" for text in formulas), *harmless]
    assert rows[1][1] == "-1.5"
    assert "=name: 5 cells" in note.message
    assert table["=name"][0] == "=1+1"


@example([(1e9, "", 0)])
@given(
    st.lists(st.tuples(st.floats(), st.text('a0,"\t\r\n é'), st.integers(-(2**63), 2**63 - 1)), min_size=1)
)
def test_csv_loses_no_digit_and_no_character(tmp_path_factory, rows):
    path = tmp_path_factory.mktemp("csv") / "table.csv"
    write_table(pd.DataFrame(rows, columns=["number", 'a "b", c', "count"]), path)
    with path.open(newline="", encoding="utf-8") as file:
        header, *back = csv.reader(file)
    assert header == ["number", 'a "b", c', "count"]
    np.testing.assert_equal(
        [(float(number or "nan"), text, int(count)) for number, text, count in back], rows
    )


def test_csv_spells_values_as_pandas_does_however_it_is_batched(tmp_path, monkeypatch):
    monkeypatch.setattr("psuwalk.export.delimited.CELLS_AT_ONCE", 4)
    table = pd.DataFrame(
        {
            "number": [1.0, 2e11, -np.inf, np.nan, 0.25],
            "count": pd.array([1, None, 3, 4, 5], dtype="Int8"),
            "flag": [True, False, True, True, False],
            "day": pd.to_datetime(["2020-01-01", None, "2020-01-03", "2020-01-04", "2020-01-05"]),
        }
    )
    for part in (table, table[["count"]]):
        write_table(part, tmp_path / "table.csv")
        assert (tmp_path / "table.csv").read_text() == part.to_csv(index=False, lineterminator="\n")


def test_xpt_is_version_5_with_short_names_and_full_labels(tmp_path):
    names = ["births_2018", "births_2019", "probability", "probability_a", "probabil", "Year", "year"]
    (note,) = write_table(pd.DataFrame([range(7)], columns=names), tmp_path / "my long name.xpt")
    back, meta = pyreadstat.read_xport(tmp_path / "my long name.xpt")
    assert list(back) == ["birt2018", "birt2019", "probab_2", "probabia", "probabil", "Year", "year_2"]
    assert (meta.column_labels[:2], meta.table_name) == (names[:2], "MYLONNAM")
    assert (tmp_path / "my long name.xpt").read_bytes().startswith(b"HEADER RECORD*******LIBRARY HEADER")
    assert "births_2018 is birt2018" in note.message


@pytest.mark.parametrize("extension", ["dta", "sav", "xpt"])
def test_any_names_can_be_written(tmp_path, extension):
    names = [
        "in",
        "WITH",
        "all",
        "_N",
        "str20",
        "strL",
        "2019",
        "a b",
        "a.b",
        "âge",
        "東",
        "",
        "x" * 99,
        "x" * 98,
    ]
    write_table(pd.DataFrame([range(len(names))], columns=names), tmp_path / f"table.{extension}")
    assert READERS[extension](tmp_path / f"table.{extension}").iloc[0].tolist() == list(range(len(names)))


@given(
    st.lists(st.text("aA_1 é", max_size=11) | st.text(), unique=True, max_size=30),
    st.sampled_from(["dta", "sav", "xpt"]),
)
def test_fitted_names_are_legal_distinct_and_settled(names, extension):
    form = FORMATS[extension]
    fitted = list(fit_names(names, form).values())
    assert len({name.lower() for name in fitted}) == len(names)
    assert all(
        re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name) and len(name) <= form.name_length for name in fitted
    )
    assert list(fit_names(fitted, form).values()) == fitted


def test_stata_holds_long_text(tmp_path):
    write_table(pd.DataFrame({"remark": ["é" * 3000, None, "short", ""]}), tmp_path / "table.dta")
    assert pd.read_stata(tmp_path / "table.dta")["remark"].tolist() == ["é" * 3000, "", "short", ""]


@pytest.mark.parametrize("extension", ["dta", "sav", "xpt"])
@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
def test_times_keep_their_dates_whatever_their_unit(tmp_path, extension, unit):
    times = pd.to_datetime(["2021-03-04 05:06:07", None]).as_unit(unit)
    write_table(pd.DataFrame({"seen": times, "n": 1}), tmp_path / f"table.{extension}")
    assert READERS[extension](tmp_path / f"table.{extension}")["seen"].tolist() == times.tolist()


def test_spss_shows_long_codes_and_small_numbers_whole(tmp_path):
    columns = {"code": [123_456_789, 2], "weight": [1234567.25, np.nan], "p": [1 / 3, 1], "vast": [1e300, 0]}
    write_table(pd.DataFrame(columns), tmp_path / "table.sav")
    formats = pyreadstat.read_sav(tmp_path / "table.sav")[1].original_variable_types
    assert formats == {"code": "F10.0", "weight": "F11.2", "p": "F9.6", "vast": "E14.6"}


@pytest.mark.parametrize(
    "name",
    [
        "u!v.gpkg",
        "a;b.gpkg",
        "u!v.geojson",
        "(draft) units.gpkg",
        "gpkg_units.gpkg",
        "sqlite_x.gpkg",
        "-.gpkg",
    ],
)
def test_a_map_is_written_under_any_name_and_nowhere_else(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    path = tmp_path / "done!" / name
    path.parent.mkdir()
    write_table(grid_areas(2, 2), path)
    assert set(tmp_path.rglob("*")) == {path.parent, path}
    assert len(gpd.read_file(path.rename(tmp_path / f"plain{path.suffix}"))) == 4


@pytest.mark.parametrize(
    ("table", "name", "message"),
    [
        (pd.DataFrame({"n": np.zeros(1_048_576, dtype=np.int8)}), "old.xlsx", "1,048,576 rows"),
        (pd.DataFrame({"remark": ["x" * 32_768]}), "old.xlsx", '"remark" has a text of 32,768 characters'),
        (pd.DataFrame({"remark": ["é" * 101]}), "old.xpt", "202 bytes"),
        (pd.DataFrame([[1, 2]], columns=["n", "n"]), "old.csv", "more than one column"),
        (TABLE, "old.gpkg", "no shapes"),
    ],
)
def test_what_does_not_fit_is_refused_and_the_old_file_kept(tmp_path, table, name, message):
    (tmp_path / name).write_text("old")
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        write_table(table, tmp_path / name)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("table.xls", 'Did you mean ".xlsx"'),
        ("table", "extension"),
        ("absent/table.csv", "does not exist"),
        ("folder.csv", "in the way"),
    ],
)
def test_bad_destinations_are_refused(tmp_path, name, message):
    (tmp_path / "folder.csv").mkdir()
    with pytest.raises(InputError, match=message):
        check_destination(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "crs"), [("map.GPKG", 32615), ("map.geojson", 4326), ("map.parquet", 32615)]
)
def test_shapes_come_back(tmp_path, name, crs):
    areas = grid_areas(2, 2).assign(fid="same", NAME="other")
    write_table(areas, tmp_path / name)
    back = (gpd.read_parquet if name.endswith("parquet") else gpd.read_file)(tmp_path / name)
    assert (back["area_id"].tolist(), back.crs, back.shape) == (areas["area_id"].tolist(), crs, areas.shape)
    assert back.to_crs(areas.crs).geom_equals_exact(areas, 0.01).all()


def test_plain_formats_leave_shapes_out(tmp_path):
    write_table(grid_areas(1, 1), tmp_path / "map.csv")
    assert (tmp_path / "map.csv").read_text() == "area_id,name,boundary,domain,size\n0000,0000,A,A,1.0\n"
