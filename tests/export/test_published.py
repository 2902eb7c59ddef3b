import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from psuwalk import read_labels, write_table
from psuwalk.estimation import EstimationSettings, estimate_table
from psuwalk.estimation.step5_tables.labels import labels_from_table
from psuwalk.export.publication import Publication, tidy_tables
from psuwalk.export.published import write_publication
from tests.estimation.designs import weighted_table

SETTINGS = EstimationSettings(
    proportions=["sick", "job"],
    means="sick",
    counts="cover",
    quantiles={"y": [0.5, 0.9]},
    by="place",
    contrasts="place",
    window=1,
    differences=[["2021", "2020"]],
    standard={"column": "sex", "population": {"F": 51, "M": 49}},
    subpopulation={"x": {"above": 1.2}},
    nonresponse={"responded": "done"},
    labels={
        "sick": "=1+1",
        "cover": {"label": "Cover", "values": {1: "Public", 2: "<r>Private</r>"}},
        "place": {"label": "Place", "values": {1: "Town", 2: "Country", 3: "Island"}},
    },
)
SHOWN = ["estimate", "se", "ci_low", "ci_high"]


@pytest.fixture(scope="module")
def result():
    """The island has too few respondents for any proportion."""
    data, random = weighted_table(strata=10, rows=60), np.random.default_rng(2)
    data = data.assign(
        place=random.choice([1, 2, 3], len(data), p=[0.6, 0.375, 0.025]),
        cover=random.integers(1, 3, len(data)),
        job=random.integers(1, 9, len(data)),
        done=random.random(len(data)) < 0.9,
    )
    return estimate_table(data, SETTINGS, weight="w", stratum="stratum", psu="psu", year="year")


def publication_of(result, **changes):
    tables = {
        name: getattr(result, name) for name in ("estimates", "contrasts", "associations", "response_rates")
    }
    methods = ["PSUs were drawn. The seed was 8675309. They walk."]
    return Publication("Health", SETTINGS, tables | changes, methods, labels_from_table(result.labels))


@pytest.fixture(scope="module")
def folder(result, tmp_path_factory):
    folder = tmp_path_factory.mktemp("tables")
    write_publication(publication_of(result), folder)
    return folder


@pytest.fixture(scope="module")
def book(folder):
    """Each sheet's rows, by its title."""
    sheets = openpyxl.load_workbook(folder / "tables.xlsx")
    assert {cell.data_type for sheet in sheets for row in sheet for cell in row} <= {"n", "s"}
    return {sheet["A1"].value.split(". ", 1)[-1]: list(sheet.values) for sheet in sheets}


def test_the_tidy_tables_hold_every_figure_that_is_not_suppressed(result, folder):
    for name in ("estimates", "contrasts"):
        table = pd.read_csv(folder / f"{name}.csv", dtype=dict.fromkeys(SHOWN, str))  # Parsed exactly below.
        table, given = table.astype(dict.fromkeys(SHOWN, float)), getattr(result, name)
        assert (table["suppress"] >= given["suppress"]).all() and 0 < table["suppress"].mean() < 0.7
        np.testing.assert_allclose(table[SHOWN], given[SHOWN].mask(table["suppress"]), rtol=1e-13)
        assert table[table["suppress"]].select_dtypes(float).drop(columns="level").isna().all(axis=None)
    assert set(table["first_label"]) == {"Town", "Country"}
    np.testing.assert_allclose(
        pd.read_csv(folder / "associations.csv")["p_value"], result.associations["p_value"]
    )


def test_no_file_has_a_suppressed_figure_or_one_that_gives_it_back(result, folder, book):
    island = result.estimates.query(
        "place == '3' and variable == 'sick' and statistic in ['mean', 'proportion']"
    )
    assert len(island) == 6 and island["suppress"].sum() == 3
    pairs = result.contrasts.query(
        "second == '3' and variable == 'sick' and statistic in ['mean', 'proportion']"
    )
    secret = pd.concat([result.estimates.query("suppress"), island, pairs])[SHOWN].to_numpy().ravel()
    secret = secret[np.abs(secret * 100 - np.round(secret * 100)) > 1e-6]
    printed = [cell for rows in book.values() for row in rows for cell in row if isinstance(cell, float)]
    for path in folder.glob("*.csv"):
        printed += list(pd.read_csv(path).select_dtypes(float).to_numpy().ravel())
    for scale in (1, 100):
        assert not np.isin(np.round(secret * scale, 9), np.round(printed, 9)).any()


def test_the_workbook_has_a_table_for_each_statistic_with_its_labels_and_footnotes(result, book):
    assert [row[1] for row in book["Health"][2:-1]] == list(book)[1:-1]
    for title in (
        "=1+1: standardised percent",
        "=1+1: percent, change (percentage points)",
        "Cover: number, differences between groups",
        "y: quantiles",
        "Rao-Scott tests",
        "Response rates: percent",
    ):
        assert title in book
    rows = book["=1+1: percent"]
    assert rows[1][0] == "Health. 2020 and 2021. Only those for whom x is above 1.2."
    town = result.estimates.query("variable == 'sick' and statistic == 'proportion' and place == '1'").iloc[0]
    assert [cell or None for cell in rows[6][:3]] == [None, "Place", "Town"]
    assert [rows[6][3], *rows[6][5:]] == pytest.approx([*(100 * town[SHOWN]), town["n"]])
    assert rows[8][2:4] == ("Island", "*") and rows[14][0].startswith("* Not shown")
    assert list(filter(None, book["Cover: number"][3])) == ["Public", "<r>Private</r>", "All who answered"]
    assert "Category" in book["job: percent"][4]
    assert any("F: 51, M: 49" in str(row[0]) for row in book["=1+1: standardised percent"])


def test_the_methods_are_published_without_the_seed(folder, book):
    assert book["Methods"][2][0] == "PSUs were drawn. They walk."
    with zipfile.ZipFile(folder / "tables.xlsx") as parts:
        assert not any(b"8675309" in parts.read(name) for name in parts.namelist())
    assert "PSUs were drawn. They walk." in (folder / "methods.txt").read_text("utf-8")


def test_groups_that_name_sampled_psus_are_not_published(result):
    estimates = result.estimates.rename(columns={"place": "unit_id"})
    estimates["group"] = estimates["group"].str.replace("place", "unit_id")
    publication = Publication("Health", EstimationSettings(by="unit_id"), {"estimates": estimates}, [])
    tables, notes = tidy_tables(publication)
    assert set(tables["estimates"]["group"]) == {"all"} and "unit_id" not in tables["estimates"]
    assert "groups by unit_id" in notes[0].message


def test_the_command_codes_a_labelled_file_and_publishes_its_tables(command, tmp_path):
    data = weighted_table(rows=40).assign(
        cover=np.resize([1, 2, 7, 2, 1], 480), age=np.resize([7, 20, 50], 480)
    )
    data["sick"] = data["sick"].map({0: "FALSE", 1: "TRUE"})
    write_table(data, tmp_path / "in.sav", value_labels={"cover": {"1": "Yes", "2": "No", "7": "Refused"}})
    (tmp_path / "coding.toml").write_text('recodes.ill = { where = { sick = true } }\nlabels.ill = "Unwell"')
    status, _, errors = command(
        *("estimate", tmp_path / "in.sav", "--weight", "w", "--stratum", "stratum", "--psu", "psu"),
        *("--proportion", "cover", "--mean", "age,ill", "--missing", "cover=7", "--by", "band"),
        *("--bands", "band=age:0,18", "--subpopulation", "age<50", "--subpopulation", "sex!=M"),
        *(
            "--coding",
            tmp_path / "coding.toml",
            "--tables",
            tmp_path / "out",
            "--weights-out",
            tmp_path / "w.dta",
        ),
    )
    assert status == 0, errors
    table = pd.read_csv(tmp_path / "out/estimates.csv").set_index(["band", "variable_label"])
    inside = data.query("age < 50 and sex == 'F'")
    for name, values in (("age", inside["age"]), ("Unwell", inside["sick"] == "TRUE")):
        assert table["estimate"]["all"][name] == pytest.approx(np.average(values, weights=inside["w"]))
    assert table["level_label"]["0-17"]["cover"].tolist() == ["Yes", "No"]
    assert read_labels(tmp_path / "w.dta")["cover"].values["2"] == "No"
    assert "the strata by stratum" in (tmp_path / "out/methods.txt").read_text("utf-8")
