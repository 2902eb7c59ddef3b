"""What must not leave the office, where suppression, recodes, years and households meet."""

import zipfile

import numpy as np
import pandas as pd
import pytest

from psuwalk.errors import InputError
from psuwalk.estimation import EstimationSettings, estimate_survey
from psuwalk.estimation.step5_tables.gaps import BY_YEAR
from psuwalk.estimation.step5_tables.labels import labels_from_table
from psuwalk.export import export_run
from psuwalk.export.publication import Publication
from tests.estimation.designs import estimate, pick, weighted_table

RESPONSES = {"weight": "within", "segment": "cluster"}
YEARLY = {"year": "year"}


@pytest.fixture(scope="module")
def data():
    """The island has 12 respondents in 2020 and 60 in 2021. The rock has 2 and 5."""
    table = weighted_table(strata=10, rows=40).assign(place="town")
    for year, island, rock in ((2020, 12, 2), (2021, 60, 5)):
        rows = table[table["year"] == year].sample(island + rock, random_state=year).index
        table.loc[rows, "place"] = ["island"] * island + ["rock"] * rock
    return table


@pytest.mark.parametrize("variance", ["corrected", "moderated"])
def test_a_change_is_suppressed_with_either_side_though_no_window_shows_the_sides(data, variance):
    asked = {"proportions": "sick", "counts": "sick", "means": "y", "variance": variance}
    asked |= {"by": ["place", "stratum"], "contrasts": "place"}
    result = estimate(data, YEARLY, differences=[["2021", "2020"]], **asked)
    levels = estimate(data, YEARLY, window=1, **asked)
    for name, keys in (("estimates", ["group"]), ("contrasts", ["first", "second"])):
        keys = [*keys, "statistic", "level"]
        change = getattr(result, name).query("window == '2021 minus 2020'").set_index(keys)["suppress"]
        either = getattr(levels, name).groupby(keys)["suppress"].any()
        assert change.to_dict() == either.to_dict() and 0 < change.mean() < 1


def test_a_figure_of_one_or_two_respondents_is_suppressed_with_its_contrasts(data):
    result = estimate(data, YEARLY, window=1, means="y", quantiles={"y": 0.5}, by="place", contrasts="place")
    hidden = result.estimates.query("suppress")
    assert hidden[["window", "place", "n"]].to_numpy().tolist() == [["2020", "rock", 2]] * 2
    pairs = result.contrasts
    assert pairs["suppress"].equals((pairs["window"] == "2020") & (pairs == "rock").any(axis=1))


@pytest.mark.parametrize(
    "steps", [{"nonresponse": {"responded": "done"}}, {"person": {"eligible": "adults", "responded": "done"}}]
)
def test_a_nonrespondents_filler_is_no_category_and_spares_no_count_its_suppression(data, steps):
    done = data.index % 5 > 0
    cases = data.assign(done=done, adults=2, sick=data["sick"].where(done, -1))
    cases["visits"] = np.where(done, data.index % 200 == 1, -1)
    rows = estimate(cases, totals="visits", proportions="sick", **steps).estimates
    assert rows[["level", "suppress"]].to_numpy().tolist() == [["", True], ["1", False]]


def test_a_total_by_year_of_pooled_years_says_that_it_is_only_a_part(data):
    recodes = {"round": {"column": "year", "values": {"first": 2020, "second": 2021}}}
    result = estimate(data, YEARLY, counts="sick", means="y", by=["year", "round", "sex"], recodes=recodes)
    table = result.estimates
    part = table["group"].str.match("year|round") & (table["statistic"] == "count")
    assert table["remark"].str.contains(BY_YEAR).equals(part) and part.sum() == 12


def test_years_of_a_walk_are_compared_by_differences_and_not_by_contrasts(design, responses):
    settings = EstimationSettings(responses=RESPONSES, means="income", by="year", contrasts="year")
    with pytest.raises(InputError, match="Compare years with differences"):
        estimate_survey(responses, design.sample, design.strata, settings)


def test_households_are_counted_only_for_their_own_answers_and_grouped_by_all_that_is_theirs(data):
    cases = data.assign(adults=1 + data.index % 3, done=data.index % 7 > 0)
    result = estimate(
        cases,
        YEARLY,
        counts=["round", "own"],
        by=["place", "sex"],
        recodes={"round": {"column": "year"}, "own": {"column": "sick"}},
        subpopulation={"adults": {"at_most": 2}},
        nonresponse={"responded": "done", "classes": "place"},
        person={"eligible": "adults", "household_answers": "sick"},
    )
    inside = result.analysis.query("adults <= 2")
    for variable, weight in (("round", "weight"), ("own", "household_weight")):
        count = pick(result.estimates, variable=variable, level="")["estimate"]
        assert count == pytest.approx(inside[weight].sum())
    groups = set(result.estimates.query("variable == 'own'")["group"])
    assert groups == {"all", "place=island", "place=rock", "place=town"}


def test_nothing_that_leaves_the_office_has_what_only_a_recode_or_a_condition_reads(
    tmp_path, design, responses
):
    ids = sorted(set(responses["unit_id"]))
    settings = EstimationSettings(
        responses=RESPONSES | {"psu": "village"},
        proportions=["coastal", "old"],
        means="rating",
        recodes={
            "coastal": {"column": "village", "values": {1: ids[::2]}, "others": 0},
            "old": {"where": {"dob": {"below": 19600101}}},
        },
        subpopulation={"unit_id": {"none_of": ids[1]}},
        person={"eligible": "adults", "household_answers": "rating"},
    )
    born = 19400101 + 10_000 * (responses.index % 40)
    rows = responses.rename(columns={"unit_id": "village"}).assign(dob=born, adults=2)
    result = estimate_survey(rows, design.sample, design.strata, settings)
    labels = labels_from_table(result.labels)
    export_run(
        tmp_path,
        sample=design.sample,
        psus=design.psus,
        mask_seed=3,
        analysis=result.analysis,
        settings=settings,
        labels=labels,
        publication=Publication("Health", settings, {"estimates": result.estimates}, [], labels),
    )
    with zipfile.ZipFile(tmp_path / "tables/tables.xlsx") as book:
        texts = [book.read("xl/sharedStrings.xml").decode()]
    assert "are for households" in texts[0] and "are for persons" in texts[0]
    folder = tmp_path / "analysis/2020-2022"
    texts += [*pd.read_csv(folder / "codebook.csv")["recode"].dropna(), (folder / "labels.csv").read_text()]
    assert not np.any([unit in text for unit in ids for text in texts])
    assert "1 for one on a confidential list" in texts[0]
    assert {"dob", "old"} & set(pd.read_csv(folder / "analysis.csv")) == {"old"}
