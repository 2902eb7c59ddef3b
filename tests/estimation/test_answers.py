import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

from psuwalk.errors import InputError
from psuwalk.estimation import EstimationSettings, estimate_survey
from psuwalk.estimation.step1_answers import answers_from_table
from tests.estimation.designs import estimate, pick, small_design, small_responses, weighted_table

FIGURES = ["estimate", "se", "df", "ci_low", "ci_high", "n", "n_missing"]
RANDOM = np.random.default_rng(3)
DATA = weighted_table(rows=30).sample(frac=0.8, random_state=1).sort_index()
DATA = DATA.assign(
    age=RANDOM.integers(0, 90, len(DATA)),
    cover=RANDOM.choice([1, 2, 3, 7, 9], len(DATA), p=[0.4, 0.2, 0.3, 0.05, 0.05]),
    done=RANDOM.random(len(DATA)) < 0.8,
)
BANDS = {"band": {"column": "age", "bands": [0, 5, 18, 65]}}


def said(result):
    return "\n".join(f"{note.level}: {note.message}" for note in result.notes)


def read(data, **settings):
    """The first step alone."""
    return answers_from_table(data, EstimationSettings(**settings), "w", [], {}, {})


def recoded(values, /, **recode):
    data = pd.DataFrame({"w": 2.0, "x": values, "k": range(len(values))})
    new = read(data, totals="k", recodes={"new": recode}).survey.answers["new"]
    return [None if pd.isna(value) else value for value in new]


@pytest.mark.parametrize("stored", [int, "float32", str, "category"])
def test_a_missing_code_holds_for_its_own_column_only(stored):
    data = DATA.astype({"cover": stored})
    result = estimate(data, means=["age", "cover"], missing_values={"C*": [7, "09"]})
    answered = DATA[DATA["cover"] < 7]
    assert DATA["age"].isin([7, 9]).any() and data["cover"].notna().all()
    assert result.estimates["estimate"].tolist() == pytest.approx(
        [np.average(DATA["age"], weights=DATA["w"]), np.average(answered["cover"], weights=answered["w"])]
    )
    assert result.estimates["n_missing"].tolist() == [0, len(DATA) - len(answered)]


def test_a_code_is_found_among_many_amounts():
    data = DATA.assign(y=DATA["y"].astype("float32").mask(DATA["sick"] == 1, 999.9))
    assert pick(estimate(data, means="y", missing_values={"y": 999.9}).estimates)["n"] == sum(
        data["sick"] == 0
    )


@pytest.mark.parametrize(
    "words", [("TRUE", "FALSE"), ("Yes", "no"), ("Y", "N"), ("WAHR", "0"), (True, False)]
)
def test_flags_are_ones_and_zeros_where_numbers_are_needed(words):
    settings = {"totals": "sick", "nonresponse": {"responded": "done"}}
    worded = DATA.assign(**{name: np.where(DATA[name], *words) for name in ("sick", "done")})
    answers = read(worded, **settings).survey.answers
    assert (answers[["sick", "done"]] == DATA[["sick", "done"]]).all(axis=None)


def test_flags_keep_their_words_as_categories_and_are_no_numbers_beside_others():
    data = DATA.assign(sick=np.where(DATA["sick"], "Yes", "No"))
    assert list(estimate(data, proportions="sick").estimates["level"]) == ["No", "Yes"]
    inside = estimate(data, totals="y", subpopulation={"sick": True}).estimates
    assert pick(inside)["n"] == DATA["sick"].sum()
    with pytest.raises(InputError, match=r"in 1 row:\n.*: maybe"):
        estimate(data.assign(sick=["maybe", *data["sick"][1:]]), means="sick")
    with pytest.raises(InputError, match="must hold a number"):
        estimate(data.assign(sick=["2", *data["sick"][1:]]), means="sick")


@pytest.mark.parametrize(
    ("values", "recode", "expected"),
    [
        ([-1, 0, 1, 17, 18, None], {"bands": [0, 1, 18]}, ["under 0", "0", "1-17", "1-17", "18+", None]),
        ([1, 1.9, 2], {"bands": [1, 2]}, ["1 to under 2", "1 to under 2", "2+"]),
        ([3, 30, None], {"bands": {"child": 0, "adult": 18}, "if_missing": "?"}, ["child", "adult", "?"]),
        ([1, 2, 3, None], {"values": {1: [1, 2], 0: 3}}, [1, 1, 0, None]),
        (["a", "B", "c"], {"values": {"01": ["A", "b"]}, "others": "02"}, ["01", "01", "02"]),
        ([1, 2, 3], {"values": {"yes": 1, "no": 2}, "others": ""}, ["yes", "no", None]),
        ([12.5, 996, 1e-7], {"values": {0: 996}, "keep_others": True}, [12.5, 0, 1e-7]),
        ([4, None, None, 6], {"if_missing": 0, "where": {"k": {"below": 2}}}, [4, 0, None, None]),
    ],
)
def test_a_recode_gives_each_value_its_new_one(values, recode, expected):
    assert recoded(values, column="x", **recode) == expected


def test_an_indicator_is_missing_only_where_the_missing_answer_matters():
    where = {"x": {"above": 1, "at_most": 3, "none_of": 2}, "k": [0, 1, 2, 3, 4]}
    assert recoded([1, 2, 3, 4, None, None], where=where) == [0, 0, 1, 0, None, 0]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"missing_values": {"covr": 7}}, 'no such column. Did you mean "cover"'),
        ({"recodes": {"a": {"column": "cover", "values": {1: [1, 2], 0: 3}}}}, r"no new value.*\n  7\n  9"),
        ({"recodes": {"a": {"column": "cover", "values": {1: 1, 0: "01"}}}}, "lists 1 under two"),
        ({"recodes": {"age": {"column": "age", "bands": [1]}}}, "has the name of a column"),
        ({"recodes": {"a": {"column": "b"}, "b": {"column": "a"}}}, '"b", which must come before'),
        ({"recodes": {"a": {"column": "sex", "bands": [1]}}}, '"sex" must hold a number'),
        ({"subpopulation": {"age": {"above": 200}}}, "No respondent is in the subpopulation"),
        ({"subpopulation": {"__import__('os').abort()": 1}}, "There is no column"),
    ],
)
def test_faults_in_the_coding_are_named(settings, message):
    with pytest.raises(InputError, match=message):
        estimate(DATA, totals="y", **settings)


@pytest.mark.parametrize(
    "recode",
    [
        {},
        {"column": "x", "bands": [2, 1]},
        {"column": "x", "others": 1},
        {"where": {"x": {}}},
        {"bands": [1]},
    ],
)
def test_a_recode_that_makes_no_sense_is_refused(recode):
    with pytest.raises(ValidationError):
        EstimationSettings(recodes={"new": recode})


def test_a_value_that_no_row_has_is_warned_of():
    result = estimate(DATA, totals="y", subpopulation={"sex": ["F", "Male"]})
    assert 'lists Male for column "sex", but no row has that. Its values are F, M' in said(result)


def test_a_subpopulation_keeps_the_units_that_have_none_of_it():
    data = DATA.assign(
        age=DATA["age"].mask((DATA["psu"] == 0) & (DATA["stratum"] < "2"), 3).mask(DATA["x"] < 1.2)
    )
    result = estimate(data, totals="y", means="y", subpopulation={"age": {"at_least": 18}})
    inside = data["age"] >= 18
    total, count = (data["w"] * data["y"])[inside].sum(), data["w"][inside].sum()
    for statistic, value, linear in (
        ("total", total, data["y"]),
        ("mean", total / count, (data["y"] - total / count) / count),
    ):
        units = (data["w"] * linear * inside).groupby([data["stratum"], data["psu"]]).sum()
        row = pick(result.estimates, statistic=statistic)
        assert [row["estimate"], row["se"] ** 2] == pytest.approx(
            [value, 3 * units.groupby("stratum").var().sum()]
        )
        assert (row["n"], row["n_missing"]) == (inside.sum(), 0)
    assert pick(estimate(data[inside], totals="y").estimates)["se"] < 0.6 * result.estimates["se"][0]
    assert len(result.analysis) == len(data) and result.analysis["in_subpopulation"].sum() == inside.sum()
    assert f"{data['age'].isna().sum()} others are taken to be outside" in said(result)


@pytest.mark.parametrize("variance", [{}, {"variance": "replicates", "replicates": {"method": "jackknife"}}])
def test_a_subpopulation_is_a_group_whose_weights_are_adjusted_with_everyone(variance):
    controls = {"controls": {"sex": pd.DataFrame({"sex": ["F", "M"], "total": [5000, 4000]})}, "year": "year"}
    settings = {"means": "y", "quantiles": {"y": 0.5}, "nonresponse": {"responded": "done"}} | variance
    settings |= {"differences": [["2021", "2020"]]}
    inside = estimate(DATA, controls, subpopulation={"cover": [1, 2]}, by="sex", **settings).estimates
    marked = DATA.assign(marked=DATA["cover"].isin([1, 2]).astype(int))
    grouped = estimate(marked, controls, by=["marked", ["marked", "sex"]], **settings).estimates
    np.testing.assert_allclose(inside[FIGURES], grouped.loc[grouped["marked"] == "1", FIGURES])


def test_bands_and_recodes_serve_as_groups_classes_cells_and_a_standard():
    names = ["0-4", "5-17", "18-64", "65+"]
    recodes = BANDS | {
        "young": {"column": "band", "values": {"yes": names[:2]}, "others": "no"},
        "insured": {"column": "cover", "values": {1: [1, 2], 0: 3}},
    }
    settings = {
        "proportions": "insured",
        "by": "band",
        "nonresponse": {"responded": "done", "classes": "young"},
        "standard": {"column": "young", "population": {"yes": 1, "no": 3}},
    }
    controls = {"controls": {"ages": pd.DataFrame({"band": names[::-1], "total": [900, 4000, 1500, 400]})}}
    result = estimate(DATA, controls, recodes=recodes, missing_values={"cover": [7, 9]}, **settings)
    by_hand = DATA.assign(
        band=pd.cut(DATA["age"], [0, 5, 18, 65, 200], right=False, labels=names),
        young=np.where(DATA["age"] < 18, "yes", "no"),
        insured=DATA["cover"].map({1: 1, 2: 1, 3: 0}),
    )
    pd.testing.assert_frame_equal(result.estimates, estimate(by_hand, controls, **settings).estimates)
    assert list(result.estimates["band"].unique()) == ["all", *names]
    assert "standardised_proportion" in set(result.estimates["statistic"])
    assert result.analysis.groupby("band")["weight"].sum().tolist() == pytest.approx([400, 1500, 4000, 900])


def test_responses_may_be_recoded_by_what_the_sample_knows():
    _, sample, strata = small_design()
    rows = small_responses(sample).assign(within=40.0)
    settings = {"totals": "y", "responses": {"weight": "within"}}
    recodes = {"region": {"column": "domain", "values": {"north": ["A", "C"], "south": "B"}}}
    by_region, only_south = (
        estimate_survey(
            rows, sample, strata, EstimationSettings(recodes=recodes, **settings, **own)
        ).estimates
        for own in ({"by": "region"}, {"subpopulation": {"region": "south"}})
    )
    for row in (pick(by_region, region="south"), pick(only_south)):
        assert row[FIGURES].tolist() == pytest.approx(pick(by_region, domain="B")[FIGURES].tolist())


LABELS = {
    "COVER": {"label": "Cover", "values": {1: "Public", 2: "Private", 7: "Refused", 9: "9 Don\u2019t know"}},
    "sex": {"values": {"F": "Women", "M": "Men"}},
    "age": "Age in years",
}


def test_labels_stand_beside_the_estimates():
    result = estimate(DATA, proportions="cover", by=[["sex", "band"]], recodes=BANDS, labels=LABELS)
    rows = result.estimates.query("group == 'sex=F, band=5-17'")
    assert list(rows["level_label"][:4]) == ["Public", "Private", "3", "Refused"]
    assert {*rows["variable_label"], *rows["group_label"]} == {"Cover", "sex: Women; Age in years: 5-17"}
    assert ["cover", "7", "Refused"] in result.labels.to_numpy().tolist()
    assert "warning" not in said(result)
    assert "variable_label" not in estimate(DATA, totals="y", labels=LABELS).estimates


@pytest.mark.parametrize(
    ("settings", "warned"),
    [
        ({"means": "cover"}, True),
        ({"quantiles": {"cover": 0.5}}, True),
        ({"totals": "y", "recodes": {"a": {"column": "cover", "bands": [1, 3]}}}, True),
        ({"totals": "a", "recodes": {"a": {"column": "cover", "values": {1: 1}, "others": 0}}}, True),
        ({"means": "a", "recodes": {"a": {"column": "cover", "values": {0: 3}, "keep_others": True}}}, True),
        ({"totals": "a", "recodes": {"a": {"column": "cover", "values": {0: [7, 9]}, "others": 1}}}, False),
        ({"means": "cover", "missing_values": {"cover": [7, 9]}}, False),
        ({"means": "cover", "subpopulation": {"cover": {"below": 7}}}, False),
    ],
)
def test_a_refusal_that_is_taken_for_an_answer_is_warned_of(settings, warned):
    notes = said(read(DATA, labels=LABELS, **settings))
    assert (f'7 ("Refused", {sum(DATA["cover"] == 7)} rows), 9 ("9 Don' in notes) == warned
