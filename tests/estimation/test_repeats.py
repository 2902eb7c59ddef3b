import numpy as np
import pandas as pd
import pytest

from psuwalk.errors import InputError
from psuwalk.estimation import EstimationSettings, estimate_survey
from psuwalk.estimation.step1_answers import answers_from_table
from tests.estimation.designs import small_design, small_responses, small_segments, weighted_table

DATA = weighted_table(strata=6, rows=40)
LATER = DATA[DATA["year"] == 2021]
_, SAMPLE, STRATA = small_design()
FIELD = small_segments(SAMPLE, per_psu=2).assign(expected_households=12.0)
RESPONSES = small_responses(FIELD, each=12)


def warnings_of(notes):
    return "\n".join(note.message for note in notes if note.level == "warning")


def doubts(*parts, **settings):
    settings = EstimationSettings(**{"totals": "sick", "window": 1} | settings)
    data, names = pd.concat(parts, ignore_index=True), {"psu": "psu", "year": "year"}
    return warnings_of(answers_from_table(data, settings, "w", ["stratum"], names, {}).notes)


def fielded(*parts, **settings):
    settings = EstimationSettings(totals="y", windows="2018", **settings)
    return estimate_survey(
        pd.concat(parts, ignore_index=True), SAMPLE, STRATA, settings, segments=FIELD
    ).notes


def test_an_id_may_return_in_another_year_but_not_in_the_same():
    data = DATA.assign(line=DATA.groupby(["year", "stratum", "psu"]).cumcount())
    ids = ["stratum", "psu", "line"]
    assert not doubts(data, respondent=ids)
    with pytest.raises(InputError, match=r"1 has several:\n  0, 0, 1 in 2021: row 3, row 720"):
        doubts(data, data.iloc[[3]].assign(y=0), respondent=ids)
    with pytest.raises(InputError, match="must hold the respondent's id"):
        doubts(data.assign(line=data["line"].where(data.index > 0)), respondent=ids)
    numbered = RESPONSES.assign(case=RESPONSES.index)
    with pytest.raises(InputError, match="by case, 240 have several"):
        fielded(numbered, numbered.query("year == 2016"), respondent="case")


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ([DATA, LATER], "The rows of 2021 seem to be in the data twice"),
        ([DATA, LATER, LATER], "The rows of 2021 seem to be in the data 3 times"),
        ([DATA.assign(batch=1), LATER[9:].assign(batch=2)], "The rows of 2021 seem to be in the data twice"),
        ([DATA.assign(w=5), LATER.assign(w=5)], "The rows of 2021 seem to be in the data twice"),
        (
            [DATA.drop_duplicates(["year", "stratum", "psu"])] * 2,
            "The rows of 2020 seem to be in the data twice",
        ),
        ([DATA, LATER.assign(w=LATER["w"] * 1.01)], "2021 has 2.0 times the rows of the other years"),
        ([DATA, DATA.iloc[[5]]], "1 row repeats another in every column read"),
        ([DATA, DATA[:40]], "40 rows repeat another in every column read"),
    ],
)
def test_rows_that_are_there_twice_are_warned_of_without_an_id(parts, message):
    assert message in doubts(*parts)


def test_rows_that_are_alike_by_chance_are_not():
    assert not doubts(DATA)
    for seed in range(20):
        random = np.random.default_rng(seed)
        data = weighted_table(seed, strata=5, rows=2 * random.integers(3, 30))[["stratum", "psu", "year"]]
        cluster = data.groupby(["stratum", "psu"]).ngroup()
        answers = {
            f"q{number}": random.integers(0, random.integers(2, 9), len(data)) for number in range(seed % 6)
        }
        assert not doubts(data.assign(w=10.0 + cluster, sick=random.random(len(data)) < 0.3, **answers)), seed
    assert not doubts(DATA[["stratum", "psu", "year"]].assign(w=10.0, sick=DATA["psu"] % 2))


def test_counts_far_from_the_issued_take_are_warned_of():
    assert not warnings_of(fielded(RESPONSES.sample(frac=0.75, random_state=1)))
    again = RESPONSES.assign(y=RESPONSES["y"] + 1)
    segment = FIELD["segment_id"].iloc[0]
    assert f"segment {segment} in 2015: 24 for a take of 12" in warnings_of(fielded(RESPONSES, again[:12]))
    assert f"segment {segment} in 2015: 0 for a take of 12" in warnings_of(fielded(RESPONSES[12:]))
    doubled = warnings_of(fielded(RESPONSES, again.query("year == 2016")))
    assert "2016: 480 for a take of 240" in doubled and "segment" not in doubled
    assert "2017: 120 for a take of 240" in warnings_of(
        fielded(RESPONSES.query("year != 2017 or sex == 'F'"))
    )


def test_several_known_persons_in_a_household_draw_only_a_note():
    notes = fielded(
        RESPONSES.assign(case=RESPONSES.index), RESPONSES.assign(case=-1 - RESPONSES.index), respondent="case"
    )
    assert not warnings_of(notes) and any("480 for a take of 240" in note.message for note in notes)
