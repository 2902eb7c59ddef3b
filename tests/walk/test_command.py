"""`psuwalk walk`, on generated files and on real states."""

import io

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

from tests.maps import grid_areas
from tests.walk.designs import SLIDES, assert_frequencies, stratum

GRID = ("--id", "area_id", "--size", "size")
TABLE = ("--id", "unit_id", "--size", "size")


@pytest.fixture
def grid(tmp_path):
    grid_areas(3, 3, np.array(SLIDES) * 100).assign(cases=[3, 1, 2] * 3).to_parquet(tmp_path / "grid.parquet")
    return tmp_path / "grid.parquet"


def table(tmp_path, sizes, **columns):
    units = pd.DataFrame({"unit_id": [f"u{unit}" for unit in range(len(sizes))], "size": sizes, **columns})
    units.to_csv(tmp_path / "units.csv", index=False)
    return tmp_path / "units.csv"


def printed(result):
    assert result[0] == 0, result[2]
    return pd.read_csv(io.StringIO(result[1]), dtype={"unit_id": str})


def test_a_map_is_walked_along_its_borders(command, grid):
    options = "--n", 1, "--years", 30, "--variables", "CASES", "--first-year", 2001
    sample = printed(command("walk", grid, *GRID, *options))
    assert list(sample)[:6] == ["replicate", "year", "stratum", "strand", "unit_id", "probability"]
    cells = sample["unit_id"].astype(int)
    assert (abs(np.diff(cells // 3)) + abs(np.diff(cells % 3)) <= 1).all() and cells.nunique() > 1
    assert sample["year"].tolist() == list(range(2001, 2031))
    np.testing.assert_allclose(sample["probability"], np.array(SLIDES)[cells])
    more = printed(command("walk", grid, *GRID, *options, "--replicates", 3))
    pd.testing.assert_frame_equal(more[:30], sample)


def test_the_walk_can_be_shaped_and_its_tables_kept(command, grid, tmp_path):
    shaping = "--contiguity", "queen", "--steps", 1, "--never-stay", "--min-jump", 0.075, "--max-jump", 0.5
    files = (
        "--transitions",
        tmp_path / "a.csv",
        "--diagnostics",
        tmp_path / "d.csv",
        "--out",
        tmp_path / "s.csv",
    )
    assert command("walk", grid, *GRID, "--n", 1, *shaping, *files)[:2] == (0, "")
    steps = pd.read_csv(tmp_path / "a.csv")
    assert len(steps) == 40 and steps["probability"].round(9).between(0.075, 0.5).all()
    assert pd.read_csv(tmp_path / "d.csv")["status"].tolist() == ["Optimal"]


def test_real_states_keep_their_probabilities(command, counties_path, tmp_path):
    counties = gpd.read_parquet(counties_path).query("state in ['AK', 'DC', 'HI', 'MA', 'NV', 'WA']")
    counties.to_parquet(tmp_path / "states.parquet")
    options = "--stratum", "state", "--n", 3, "--variables", "unemployed,births_*", "--replicates", 20_000
    arguments = tmp_path / "states.parquet", "--id", "GEOID", "--size", "population", *options
    status, _, said = command("walk", *arguments, "--out", tmp_path / "sample.parquet")
    assert status == 0 and "DC (3 wanted of 1)" in said
    sample, counties = pd.read_parquet(tmp_path / "sample.parquet"), counties.set_index("GEOID")
    probability = sample.groupby("unit_id")["probability"].first()
    assert probability.groupby(counties["state"]).sum().tolist() == pytest.approx([3, 1, 3, 3, 3, 3])
    per_person = (probability / counties["population"])[probability < 1].groupby(counties["state"])
    np.testing.assert_allclose(per_person.min(), per_person.max())
    counts = sample.groupby(["unit_id", "year"]).size().unstack(fill_value=0)
    assert_frequencies(counts, probability.to_numpy()[:, None], 20_000)


@pytest.mark.parametrize(
    "options", [("--scheme", "fresh", "--method", "systematic"), ("--links", "links.csv")]
)
def test_a_certainty_unit_has_its_true_probability(command, tmp_path, monkeypatch, options):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "links.csv").write_text("from_id,to_id\nu0,u1\nu1,u2\n")
    sample = printed(
        command("walk", table(tmp_path, [100, 1, 1]), *TABLE, "--n", 2, "--replicates", 400, *options)
    )
    assert sample.groupby("unit_id")["probability"].max().tolist() == [1, 0.5, 0.5]
    assert_frequencies(sample["unit_id"][sample["year"] == 5].value_counts().sort_index(), [1, 0.5, 0.5], 400)


def test_a_simple_random_draw_ignores_size(command, tmp_path):
    options = "--n", 10, "--years", 1, "--scheme", "fixed", "--method", "simple_random"
    sample = printed(command("walk", table(tmp_path, range(77)), *TABLE, *options))
    assert sample["unit_id"].nunique() == 10 and sample["strand"].tolist() == list(range(1, 11))
    np.testing.assert_allclose(sample["probability"], 10 / 77)


def test_a_walk_sets_out_from_a_systematic_draw_along_the_sort(command, tmp_path):
    units = table(tmp_path, [1] * 6, ward=[10, 2, 1, 10, 1, 2], longitude=range(6), latitude=0)
    options = "--n", 3, "--sort-by", "ward", "--replicates", 300, "--years", 3
    sample = printed(command("walk", units, *TABLE, *options))
    first = sample[sample["year"] == 1].sort_values("unit_id").groupby("replicate")["unit_id"].sum()
    assert set(first) == {"u0u1u2", "u3u4u5"}
    assert sample.duplicated(["replicate", "year", "unit_id"]).any()
    assert_frequencies(sample["unit_id"][sample["year"] == 3].value_counts().sort_index(), [1 / 6] * 6, 900)


def test_each_stratum_can_have_its_own_n(command, tmp_path):
    units = table(tmp_path, [1] * 6, part=[*"aaabbb"], take=[1, 1, 1, 2, 2, 2])
    options = "--stratum", "part", "--stratum-n", "take", "--scheme", "fixed", "--years", 1
    assert printed(command("walk", units, *TABLE, *options))["stratum"].tolist() == [*"abb"]


@pytest.mark.parametrize("kind", ["named columns", "other columns", "points"])
def test_coordinates_alone_link_the_nearest(command, tmp_path, kind):
    units, path, options = stratum([1] * 12, 1, columns=12), tmp_path / "units.parquet", ["--min-links", 2]
    if kind == "other columns":
        units = units.rename(columns={"longitude": "x", "latitude": "y"})
        options += ["--longitude", "x", "--latitude", "y"]
    if kind == "points":
        points = gpd.points_from_xy(units.pop("longitude"), units.pop("latitude"), crs=4326)
        units = gpd.GeoDataFrame(units, geometry=points)
    units.to_parquet(path)
    result = command("walk", path, *TABLE, "--n", 1, "--years", 20, *options)
    assert 0 < abs(np.diff(printed(result)["unit_id"].astype(int))).max() <= 2
    assert "its 2 nearest" in result[2]


@pytest.mark.parametrize(
    ("sizes", "columns", "options", "message"),
    [
        ([1, 2, 3], {}, ("--n", 1), "needs --links, or --longitude"),
        ([1, 2, 0], {}, ("--n", 3), "3 wanted of 2"),
        ([1, -2, 3], {}, ("--n", 1), "line 3 (u1): -2"),
        ([1, 2, 3], {}, (), "either --n"),
        ([1, 2, 3], {}, ("--n", 0), "--n"),
        ([1, 2, 3], {"take": [1, 2, 2]}, ("--stratum-n", "take"), "same throughout"),
        ([1, 2, 3], {"longitude": 5e5, "latitude": 4e6}, ("--n", 1), "must be in degrees"),
        ([1, 2, 3], {}, ("--n", 1, "--variables", "sise"), 'Did you mean "size"'),
        ([1, 2, 3], {}, ("--n", 1, "--method", "exponential", "--sort-by", "size"), "sort_by needs method"),
        ([1, 2, 3], {}, ("--n", 1, "--scheme", "fixed", "--replicates", 10**9), "Lower --replicates"),
        ([9, 2, 3], {"longitude": [1, 2, 3], "latitude": 0}, ("--n", 1, "--never-stay"), "because of u0"),
    ],
)
def test_bad_requests_are_refused(command, tmp_path, sizes, columns, options, message):
    status, output, said = command("walk", table(tmp_path, sizes, **columns), *TABLE, *options)
    assert (status, output) == (2, "") and message in said


def test_the_input_is_never_overwritten(command, grid):
    before = grid.read_bytes()
    assert command("walk", grid, *GRID, "--n", 1, "--out", grid)[0] == 2 and grid.read_bytes() == before
