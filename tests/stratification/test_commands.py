import io

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

from tests.maps import grid_areas, grid_graph
from tests.stratification.truth import grid_units, skewed, variance

QUICK = ("--id", "unit_id", "--variables", "a,b", "--effort", 0.1)


@pytest.fixture
def units(tmp_path):
    skewed(120).to_csv(tmp_path / "units.csv", index=False)
    return tmp_path / "units.csv"


def read(text):
    return pd.read_csv(io.StringIO(text), dtype={"unit_id": "str"})


def cv_of(rows, name, **columns):
    samples = rows.groupby("stratum")["stratum_n"].first().to_dict()
    extra = {key: rows[column] for key, column in columns.items()}
    return np.sqrt(variance(rows[name], rows["stratum"], samples, **extra)) / rows[name].sum()


def test_stratify_counts_strata_and_n_in_each_domain(command, units):
    status, out, _ = command("stratify", units, *QUICK, "--strata", 3, "--n", 12, "--domain", "kind")
    strata = read(out).groupby(["domain", "stratum"])["stratum_n"].first().groupby("domain")
    assert (status, strata.size().tolist(), strata.sum().tolist()) == (0, [3, 3], [12, 12])
    assert read(out)["unit_id"].tolist() == skewed(120)["unit_id"].tolist()


def test_stratify_meets_anticipated_targets_and_writes_its_reports(command, units, tmp_path):
    files = [
        part for name in ("out", "precision", "trace") for part in (f"--{name}", tmp_path / f"{name}.csv")
    ]
    options = ("--strata", 4, "--cv", "0.1,0.08", "--model-variances", "mv,mv")
    status, out, _ = command("stratify", units, *QUICK, *options, *files)
    rows = skewed(120).merge(read((tmp_path / "out.csv").read_text()))
    found = [cv_of(rows, name, model="mv") for name in "ab"]
    assert status == 0
    assert found[0] <= 0.1 and found[1] <= 0.08
    np.testing.assert_allclose(pd.read_csv(tmp_path / "precision.csv")["cv"], found)
    assert pd.read_csv(tmp_path / "trace.csv")["sweeps"].is_monotonic_increasing
    assert f"{found[0]:.5f}" in out


def test_stratify_with_a_size_states_feasible_probabilities(command, units):
    rows = read(command("stratify", units, *QUICK, "--strata", 3, "--n", 30, "--size", "a")[1]).merge(
        skewed(120)
    )
    implied = rows["stratum_n"] * rows["a"] / rows.groupby("stratum")["a"].transform("sum")
    np.testing.assert_allclose(rows["probability"], implied)
    assert rows["certainty"].any()
    assert rows["probability"].sum() == pytest.approx(30)
    assert rows["probability"].max() == 1


def test_stratify_keeps_strata_of_polygons_connected(command, tmp_path):
    path, graph = tmp_path / "grid.gpkg", grid_graph(6, 6)
    table = grid_units(6, 6)[0].drop(columns=["longitude", "latitude"])
    gpd.GeoDataFrame(table, geometry=grid_areas(6, 6).geometry).to_file(path)
    rows = read(command("stratify", path, *QUICK, "--strata", 4, "--n", 9, "--contiguous")[1])
    assert [graph.subgraph(ids).components().max() for _, ids in rows.groupby("stratum")["unit_id"]] == [
        0
    ] * 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--strata", 4, "--n", 7), "needs 8"),
        (("--strata", 4), "--n, --cv or --budget"),
        (("--strata", 2, "--cv", "0.1,0.1,0.1"), "one for each of a, b"),
        (("--strata", 2, "--n", 8, "--model-variances", "mv"), "a column for each variable"),
        (("--strata", 2, "--n", 8, "--size", "sise"), "units.csv"),
        (("--strata", 2, "--n", 8, "--contiguous"), "need polygons"),
    ],
)
def test_stratify_refuses_with_a_reason(command, units, options, message):
    status, _, error = command("stratify", units, *QUICK, *options)
    assert status == 2
    assert message in error


def test_an_input_is_never_overwritten(command, units):
    before = units.read_bytes()
    assert command("stratify", units, *QUICK, "--strata", 2, "--n", 8, "--out", units)[0] == 2
    assert units.read_bytes() == before


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("stratum,N,S\na,3,100\nb,100,1", ("--method", "neyman", "--n", 20), [3, 17]),
        (
            "stratum,N,least\na,10,7\nb,100,2",
            ("--method", "proportional", "--n", 20, "--lower", "least"),
            [7, 13],
        ),
        (
            "h,farms\na,10\nb,100",
            ("--method", "equal", "--n", 9, "--stratum", "h", "--n-units", "farms"),
            [5, 4],
        ),
        (
            "stratum,N,sd_x,mean_x\na,100,10,10\nb,100,10,10",
            ("--method", "bethel", "--cv", "x=0.1"),
            [34, 33],
        ),
    ],
)
def test_allocate_reads_a_table_of_strata(command, tmp_path, text, options, expected):
    (tmp_path / "strata.csv").write_text(text)
    status, out, _ = command("allocate", tmp_path / "strata.csv", *options)
    assert status == 0
    assert sorted(read(out)["stratum_n"]) == sorted(expected)


def test_allocate_reads_a_table_of_units(command, units, tmp_path):
    options = ("--method", "bethel", "--stratum", "kind", "--variables", "a,b", "--cv", 0.1, "--cost", "cost")
    status, out, _ = command("allocate", units, *options, "--out", tmp_path / "n.csv")
    rows = skewed(120).merge(pd.read_csv(tmp_path / "n.csv"), left_on="kind", right_on="stratum")
    assert status == 0
    assert 0.095 < max(cv_of(rows, name) for name in "ab") <= 0.1
    assert "design effect" in out
