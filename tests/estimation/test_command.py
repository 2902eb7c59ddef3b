import numpy as np
import pandas as pd
import pytest

from tests.estimation.designs import estimate, slow_variance, weighted_table

DATA = weighted_table(psus=2, rows=20)
DESIGN = ["--weight", "w", "--stratum", "stratum", "--psu", "psu"]
FIGURES = ["estimate", "se", "df", "ci_low", "ci_high"]


@pytest.fixture
def path(tmp_path):
    DATA.to_csv(tmp_path / "data.csv", index=False)
    return tmp_path / "data.csv"


@pytest.fixture
def written(command, tmp_path):
    def run(*arguments):
        status, _, errors = command("estimate", *arguments, "--out", tmp_path / "out.csv")
        assert status == 0, errors
        return pd.read_csv(tmp_path / "out.csv")

    return run


def test_years_are_pooled_by_domain(written, path):
    table = written(path, *DESIGN, "--year", "year", "--total", "y,x", "--mean", "Y", "--by", "sex")
    assert list(table["domain"]) == list(table["sex"]) == ["F"] * 3 + ["M"] * 3
    assert list(table["statistic"]) == ["total", "total", "mean"] * 2
    halved = estimate(DATA.assign(w=DATA["w"] / 2), totals=["y", "x"], means=["y"], by=["sex"]).estimates
    np.testing.assert_allclose(table[FIGURES], halved[FIGURES][3:])


def test_the_other_statistics_and_differences(written, path):
    options = ["--proportion", "sick", "--ratio", "y/x", "--quantile", "y", "--at", "0.4,0.5"]
    table = written(path, *DESIGN, *options, "--year", "year", "--window", "1", "--difference", "2021,2020")
    assert list(table["window"].unique()) == ["2020", "2021", "2021 minus 2020"]
    first, second, change = table["estimate"].to_numpy().reshape(3, 4)
    np.testing.assert_allclose(change, second - first)
    rows = DATA.query("year == 2020")
    assert first[1] == pytest.approx(rows.eval("w * y").sum() / rows.eval("w * x").sum())


@pytest.mark.parametrize("method", ["fay", "bootstrap", "jackknife"])
def test_raked_replicate_weights_can_be_written_and_read_back(written, path, tmp_path, method):
    (tmp_path / "sex.csv").write_text("sex,total\nF,700\nM,500\n")
    (tmp_path / "age.csv").write_text("age,total\n9,300\n10,400\n11,500\n")
    controls = ["--controls", tmp_path / "sex.csv", "--controls", tmp_path / "age.csv"]
    options = ["--mean", "y", "--variance", method, "--replicates", "20"]
    made = written(path, *DESIGN, *options, *controls, "--weights-out", tmp_path / "weights.parquet")
    np.testing.assert_allclose(
        pd.read_parquet(tmp_path / "weights.parquet").filter(like="replicate_").sum(), 1200
    )
    if method == "jackknife":
        options += [
            "--coefficients",
            pd.read_parquet(tmp_path / "weights_replication.parquet")["coefficient"][0],
        ]
    again = written(
        tmp_path / "weights.parquet", "--weight", "weight", "--replicate-weights", "replicate_*", *options
    )
    np.testing.assert_allclose(again[["estimate", "se"]], made[["estimate", "se"]])


def test_without_a_file_the_result_is_printed(command, path):
    status, printed, _ = command(
        "estimate", path, "--weight", "w", "--mean", "y", "--proportion", "sick", "--by", "age"
    )
    rows = DATA.query("age == 9")
    assert status == 0
    assert f"{np.average(rows['y'], weights=rows['w']):.6g}" in printed
    assert "ci_high" in printed and "suppress" in printed


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "Say what to estimate"),
        (["--mean", "z"], 'data.csv: there is no column "z"'),
        (["--mean", "sex"], "sex"),
        (["--ratio", "y"], "NUMERATOR/DENOMINATOR"),
        (["--quantile", "y", "--at", "50"], "--at: "),
        (["--mean", "y", "--year", "year", "--windows", "2019-2020"], "needs 2019"),
        (["--mean", "y", "--difference", "2021"], "two years"),
        (["--mean", "y", "--classes", "sex"], "--responded"),
        (["--mean", "y", "--variance", "jackknife", "--replicate-weights", "x"], "--coefficients"),
    ],
)
def test_bad_requests_exit_with_a_message(command, path, options, message):
    status, _, errors = command("estimate", path, *DESIGN, *options)
    assert status == 2 and message in errors


def test_a_negative_weight_is_named_by_its_line(command, tmp_path):
    (tmp_path / "data.csv").write_text("w,y\n2,1\n-9,3\n2,5\n")
    status, _, errors = command("estimate", tmp_path / "data.csv", "--weight", "w", "--mean", "y")
    assert status == 2 and "data.csv, line 3: -9" in errors


@pytest.fixture
def walked(command, tmp_path):
    """The output of `walk` with an outcome joined on. Unit 0 is certain, and shares the others' stratum."""
    units = pd.DataFrame(
        {"id": range(7), "size": [900, 100, 120, 90, 80, 60, 70], "y": [30, 5, 9, 2, 7, 1, 4]}
    )
    units.to_csv(tmp_path / "units.csv", index=False)
    options = ["--id", "id", "--size", "size", "--n", 4, "--years", 3, "--scheme", "fresh"]
    assert command("walk", tmp_path / "units.csv", *options, "--out", tmp_path / "walk.csv")[0] == 0
    rows = pd.read_csv(tmp_path / "walk.csv").merge(units, left_on="unit_id", right_on="id")
    rows.assign(within=5 * rows["weight"]).to_csv(tmp_path / "walk.csv", index=False)
    return rows, [tmp_path / "walk.csv", "--stratum", "stratum", "--year", "year", "--total", "y"]


def test_a_walk_is_estimated_by_its_strands(written, walked):
    rows, options = walked
    options += ["--weight", "weight", "--psu", "strand"]
    totals = (rows["y"] * rows["weight"] / 3).groupby(rows["strand"]).sum()
    expected = [totals.sum(), np.sqrt(4 * totals.var()), 3]
    assert written(*options).loc[0, FIGURES[:3]].tolist() == pytest.approx(expected)
    corrections = 1 - rows.groupby("strand")["probability"].mean()
    expected = [totals.sum(), np.sqrt(slow_variance(totals[1:], corrections[1:])), 2]
    corrected = written(*options, "--probability", "probability")
    assert corrected.loc[0, FIGURES[:3]].tolist() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("columns", "doubt"),
    [
        ("--weight weight --psu strand --probability probability", None),
        ("--weight weight --psu strand", "1 variance unit has a weight of 1"),
        ("--weight weight --psu unit_id --probability probability", "in only some years"),
        ("--weight within --psu strand --probability probability", "seem to have been subsampled"),
    ],
)
def test_a_walk_that_is_misdescribed_draws_a_warning(command, walked, columns, doubt):
    status, _, errors = command("estimate", *walked[1], *columns.split())
    assert (status, errors.count("warning")) == (0, doubt is not None)
    assert doubt is None or doubt in " ".join(errors.split())


def test_an_interval_of_no_width_says_so(written, walked):
    options = ["--weight", "weight", "--psu", "strand", "--mean", "y", "--by", "unit_id"]
    means = written(*walked[1], *options).query("statistic == 'mean' and df > 0")
    assert len(means) and means["remark"].str.contains("no width").all()


def test_the_analysis_table_is_mentioned_only_if_it_is_written(command, path, tmp_path):
    options = [path, *DESIGN, "--mean", "y", "--by", "year"]
    assert "answer_year" not in command("estimate", *options)[2]
    assert "answer_year" in command("estimate", *options, "--weights-out", tmp_path / "weights.csv")[2]


def test_strata_come_from_several_columns_and_cycles_have_shares(written, tmp_path):
    data = DATA.assign(cycle=DATA["year"].map({2020: "2015-2016", 2021: "2017-2020"}))
    data.to_csv(tmp_path / "data.csv", index=False)
    design = ["--weight", "w", "--stratum", "stratum,cycle", "--psu", "psu", "--year", "cycle"]
    table = written(
        tmp_path / "data.csv", *design, "--mean", "y", "--year-shares", "2015-2016=2,2017-2020=3.2"
    )
    data = data.assign(
        stratum=data["stratum"] + data["cycle"], w=data["w"] * data["year"].map({2020: 2, 2021: 3.2})
    )
    np.testing.assert_allclose(table[FIGURES], estimate(data, means=["y"]).estimates[FIGURES])


@pytest.mark.parametrize("missing", ["", "NA"])
@pytest.mark.parametrize("extension", ["dta", "parquet"])
def test_numbers_stay_numbers_when_they_are_named_as_categories(written, tmp_path, missing, extension):
    rows = zip(["1", missing, "1", "0", "1", "10"], ["01", "ZA", "NA", "01", "ZA", "NA"], strict=True)
    (tmp_path / "in.csv").write_text("w,y,place\n" + "".join(f"10,{y},{place}\n" for y, place in rows))
    out = tmp_path / f"weights.{extension}"
    table = written(tmp_path / "in.csv", "--weight", "w", "--proportion", "Y,place", "--weights-out", out)
    assert table["estimate"].tolist() == pytest.approx([0.2, 0.6, 0.2, 1 / 3, 1 / 3, 1 / 3])
    back = pd.read_stata(out) if extension == "dta" else pd.read_parquet(out)
    np.testing.assert_array_equal(back["Y"], [1, np.nan, 1, 0, 1, 10])
    assert set(back["place"]) == {"01", "ZA", "NA"}
