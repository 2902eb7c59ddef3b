"""Two strands on one PSU, from the segments to the exported files."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from psuwalk import EstimationSettings, HouseholdSettings, estimate_survey, rehearse
from psuwalk.errors import InputError
from psuwalk.estimation.step1_answers.visits import list_visits
from psuwalk.export import export_run
from psuwalk.schemas.tables.selection import FieldSampleTable, RotationTable
from psuwalk.selection import plan_households
from tests.selection.designs import blocks_of, draw, psus_of, sample_of, settings_of

SIZES = {"A": [400, *range(20, 40)], "B": range(60, 30, -1), "C": [40] * 20}
PSUS = psus_of({"A": 0.9, "B": 0.7, "C": 0.4}, [sum(sizes) for sizes in SIZES.values()])
PATH = {1: "AAB", 2: "BCB", 3: "AAA"}
SAMPLE = sample_of(PATH).merge(PSUS[["unit_id", "probability"]])
STRATA = pd.DataFrame({"stratum": ["S"], "domain": "D", "variance_stratum": "S"})
SETTINGS = settings_of(sampling_rate=0.01, segments_per_psu=3)


@pytest.fixture(scope="module")
def drawn():
    return draw(blocks_of(SIZES), PSUS, PATH, SETTINGS)


def test_each_hit_has_its_own_segments_and_the_weight_of_one_hit(drawn):
    field = FieldSampleTable.validate(drawn.sample)
    RotationTable.validate(drawn.rotation)
    assert field.groupby(["year", "strand"]).size().tolist() == [3] * 9
    assert field["weight"].to_numpy() == pytest.approx(100)
    shared = field[field.duplicated(["year", "segment_id"], keep=False)]
    assert set(shared["segment_id"]) == {"A-000"} and shared["segment_certainty"].all()
    assert (field.loc[field["year"] == 1, "reused_share"] == 0).all()


def test_years_with_two_hits_drawn_one_at_a_time_are_those_drawn_at_once(drawn):
    earlier = drawn.rotation.query("year < 3").sample(frac=1, random_state=0)
    for record in (earlier, earlier.drop(columns="strand")):
        last = draw(blocks_of(SIZES), PSUS, {3: PATH[3]}, SETTINGS, earlier=record)
        pd.testing.assert_frame_equal(last.sample, drawn.sample.query("year == 3").reset_index(drop=True))


@pytest.mark.parametrize("sizes", [[3, 5, 2, 2, 4, 4], [12, 3, 5], [18, 1, 1]])
def test_every_hit_stands_for_every_household_once_over_all_random_numbers(sizes, monkeypatch):
    """Copy k of the PSU has the k-th of 40 evenly spaced numbers. Hits share segments, up to a census."""
    ids = [f"{copy:02d}" for copy in range(40)]
    monkeypatch.setattr(
        "psuwalk.selection.visits.stream",
        lambda seed, stage, unit, year: SimpleNamespace(random=lambda: (int(unit) + 0.437) / 40),
    )
    blocks, psus = blocks_of(dict.fromkeys(ids, sizes)), psus_of(dict.fromkeys(ids, 0.5))
    settings = settings_of(sampling_rate=0.1, segments_per_psu=2)
    field = draw(blocks, psus, {1: ids * 2, 2: ids * 3}, settings).sample
    stands_for = field["weight"] * field["household_rate"] * 0.5 / 40
    hits = [field["year"], (field["strand"] - 1) // 40, field["segment_id"].str[3:]]
    assert stands_for.groupby(hits).sum().tolist() == pytest.approx([1] * 5 * len(sizes), abs=1e-12)
    assert field.groupby(["year", "segment_id"])["household_rate"].sum().max() <= 1


def test_two_hits_on_a_small_psu_share_its_households():
    psus = psus_of({"A": 0.5, "B": 0.5}, [30, 100])
    field, notes = plan_households(psus, sample_of({1: "AABB", 2: "AB"}), HouseholdSettings(take=20))
    assert field["expected_households"].tolist() == [15, 15, 20, 20, 20, 20]
    assert field["weight"].tolist() == pytest.approx([4, 4, 10, 10, 3, 10])
    assert "(A)" in notes[0].message


def answers_of(field):
    rows = field.loc[field.index.repeat(4), ["year", "strand", "segment_id"]].reset_index(drop=True)
    return rows.assign(y=np.random.default_rng(0).normal(10, 3, len(rows)))


def total(responses, field):
    settings = EstimationSettings(totals=["y"], windows=["1-3"])
    return estimate_survey(responses, SAMPLE, STRATA, settings, segments=field).estimates.iloc[0]


def test_responses_need_no_strand_where_the_hits_have_one_rate(drawn):
    responses = answers_of(drawn.sample)
    strands = 100 * responses.groupby("strand")["y"].sum() / 3
    named = total(responses, drawn.sample)
    assert named["estimate"] == pytest.approx(strands.sum())
    assert named["se_with_replacement"] ** 2 == pytest.approx(3 * strands.var())
    partly = responses.assign(strand=responses["strand"].where(responses["segment_id"] == "A-000"))
    assert total(partly, drawn.sample)["se"] == pytest.approx(named["se"])
    bare = responses.drop(columns="strand")
    dealt, shuffled = total(bare, drawn.sample), total(bare.sample(frac=1, random_state=1), drawn.sample)
    assert dealt["estimate"] == pytest.approx(named["estimate"]) and dealt["se"] == shuffled["se"]


def test_responses_that_fit_no_hit_are_refused(drawn):
    responses = answers_of(drawn.sample)
    with pytest.raises(InputError, match="row 0: PSU A in 1 has the strands 1 and 2"):
        total(responses.assign(strand=responses["strand"].mask(responses.index == 0, 3)), drawn.sample)
    uneven = drawn.sample.assign(household_rate=drawn.sample["household_rate"] / drawn.sample["strand"])
    with pytest.raises(InputError, match="same household rate"):
        total(responses.drop(columns="strand"), uneven)


@pytest.mark.parametrize("segmented", [True, False])
def test_a_rehearsal_counts_each_hit(drawn, segmented):
    """Every hit takes a whole number of households, so their total is known."""
    psus = PSUS.assign(size=[1000.0, 1400.0, 800.0])
    settings = EstimationSettings(rehearsal={"outcomes": {"homes": "size"}}, windows=["1", "2", "3"])
    below = {"field": plan_households(psus, SAMPLE, HouseholdSettings(take=20))[0]}
    if segmented:  # The field file lacks B, which is then observed whole.
        field = drawn.sample.query("unit_id != 'B'")
        below = {"field": field.assign(household_rate=5 / field["size"]), "segments": drawn.segments}
    estimates = rehearse(psus, SAMPLE, STRATA, settings, seed=1, **below).estimates
    found = estimates.query("statistic == 'total' and domain == 'D'")["estimate"]
    expected = (SAMPLE["unit_id"].map(psus.set_index("unit_id")["size"]) / SAMPLE["probability"]).groupby(
        SAMPLE["year"]
    )
    assert found.tolist() == pytest.approx(expected.sum().tolist())


def test_an_export_has_a_row_for_each_hit(drawn, tmp_path):
    shapes = blocks_of({"A": [1], "B": [1], "C": [1]})[["name", "boundary", "geometry"]].join(PSUS)
    shapes = shapes.assign(longitude=0.0, latitude=0.0, certainty=False)
    settings = EstimationSettings(totals=["y"], windows=["1-3"])
    result = estimate_survey(answers_of(drawn.sample), SAMPLE, STRATA, settings, segments=drawn.sample)
    tables = {"segments": drawn.sample, "segment_shapes": drawn.segments, "members": drawn.members}
    export_run(tmp_path, sample=SAMPLE, psus=shapes, mask_seed=1, analysis=result.analysis, **tables)
    assert len(pd.read_csv(tmp_path / "field/sample.csv")) == 9
    assert len(pd.read_csv(tmp_path / "field/segments.csv")) == 27
    assert not pd.read_csv(tmp_path / "field/segment_blocks.csv")["block_id"].duplicated().any()
    analysis = pd.read_csv(tmp_path / "analysis/1-3/analysis.csv")
    assert "strand" not in analysis and analysis.filter(like="psu").nunique().tolist() == [3]


def test_both_hits_carry_on_across_a_redesign():
    sample = sample_of({1: "AAB", 2: "CAA"}).merge(PSUS[["unit_id", "probability"]]).eval("period = year")
    visits = list_visits(sample, pd.concat([STRATA.assign(period=period) for period in (1, 2)]))
    assert visits["chain"].tolist() == [0, 1, 2, 2, 0, 1]
