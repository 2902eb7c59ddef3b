import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

from psuwalk.errors import InputError
from psuwalk.parallel import on_threads
from psuwalk.schemas.settings.selection import SegmentSettings
from psuwalk.schemas.tables.selection import FieldSampleTable, MembersTable, RotationTable, SegmentsTable
from tests.selection.designs import blocks_of, draw, psus_of, said, settings_of

SIZES = {"A": range(20, 50), "B": range(60, 30, -1), "C": [40] * 20, "D": [25] * 20}
PSUS = {"A": 0.6, "B": 0.7, "C": 0.4, "D": 0.3}
PATH = {2021: "AB", 2022: "BC", 2023: "CA", 2024: "AB"}
TABLES = {
    "segments": SegmentsTable,
    "members": MembersTable,
    "sample": FieldSampleTable,
    "rotation": RotationTable,
}
FORMED = {"households": 100, "segments_per_psu": 2, "formation": {"min_size": 70}}


@pytest.fixture(scope="module")
def formed():
    return draw(blocks_of(SIZES), psus_of(PSUS), PATH, settings_of(**FORMED))


@pytest.mark.parametrize("name", TABLES)
def test_tables_keep_their_schemas_through_parquet(formed, name, tmp_path):
    table = getattr(formed, name)
    table.to_parquet(tmp_path / "table.parquet")
    stored = TABLES[name].validate(pd.read_parquet(tmp_path / "table.parquet"))
    TABLES[name].validate(table.iloc[:0])
    pd.testing.assert_frame_equal(
        *(pd.DataFrame(each).drop(columns="geometry", errors="ignore") for each in (stored, table))
    )


def test_segments_partition_the_sampled_psus_and_no_others(formed):
    blocks = blocks_of(SIZES).set_index("area_id")
    members = formed.members.join(blocks["size"], on="block_id")
    assert sorted(members["block_id"]) == [block for block in blocks.index if block[0] != "D"]
    assert (members["block_id"].str[0] == members["unit_id"]).all()
    assert members.groupby("segment_id")["size"].sum().tolist() == formed.segments["size"].tolist()
    assert formed.segments["size"].min() >= 70
    assert formed.segments.crs == blocks.crs
    assert formed.segments.area.to_numpy() == pytest.approx(100 * formed.segments["n_blocks"])


def test_every_household_has_the_rate_of_its_domain(formed):
    field = formed.sample
    total = sum(sum(sizes) for sizes in SIZES.values())
    stages = field["psu_probability"] * field["segment_probability"] * field["household_rate"]
    assert stages.to_numpy() == pytest.approx(100 / total)
    assert field["weight"].to_numpy() == pytest.approx(total / 100)
    assert (field.groupby(["year", "unit_id"]).size() == 2).all()
    assert not field["segment_id"].duplicated().any()
    assert formed.notes == []


def test_the_yield_averages_to_the_target_over_all_samples_of_psus():
    psus = psus_of({"A": 0.3, "B": 0.4, "C": 0.2, "D": 0.1})
    field = draw(blocks_of(SIZES), psus, dict(enumerate("ABCD")), settings_of(households=30)).sample
    assert field["expected_households"] @ field["psu_probability"] == pytest.approx(30)


def test_row_order_threads_and_later_years_change_nothing(formed):
    blocks, psus = blocks_of(SIZES).sample(frac=1, random_state=1), psus_of(PSUS).iloc[::-1]
    path = {year: PATH[year] for year in (2022, 2021)}
    fewer = draw(blocks, psus, path, settings_of(**FORMED), mapper=on_threads(2))
    pd.testing.assert_frame_equal(fewer.sample, formed.sample.query("year <= 2022"), check_exact=True)


def test_years_drawn_one_at_a_time_are_those_drawn_at_once(formed):
    years = []
    for year, units in PATH.items():
        earlier = pd.concat(each.rotation for each in years).sample(frac=1, random_state=1) if years else None
        years.append(
            draw(blocks_of(SIZES), psus_of(PSUS), {year: units}, settings_of(**FORMED), earlier=earlier)
        )
    for name in ("sample", "rotation"):
        joined = pd.concat([getattr(each, name) for each in years], ignore_index=True)
        pd.testing.assert_frame_equal(joined, getattr(formed, name), check_exact=True)


def test_a_year_cannot_be_drawn_on_top_of_itself(formed):
    with pytest.raises(InputError, match="must all come before 2024"):
        draw(blocks_of(SIZES), psus_of(PSUS), {2024: "A"}, earlier=formed.rotation)


def test_pins_and_links_outside_the_sampled_psus_are_set_aside():
    settings = settings_of(
        formation={"min_size": 20, "pins": [["A-000", "A-003"], ["B-000", "B-001"]]},
        adjacency={"add": [["A-000", "A-003"], ["A-000", "B-003"]]},
    )
    blocks = blocks_of({"A": [10] * 4, "B": [10] * 4})
    members = draw(blocks, psus_of({"A": 0.5, "B": 0.5}), {1: "A"}, settings).members
    assert members["block_id"].tolist() == ["A-000", "A-003", "A-001", "A-002"]
    assert members["segment_id"].tolist() == ["A-000", "A-000", "A-001", "A-001"]


def test_the_users_own_segments_are_drawn_as_given():
    blocks = blocks_of({"A": [10, 20, 30, 40]})
    given = pd.DataFrame({"area_id": blocks["area_id"], "unit_id": ["west", "west", "east", "east"]})
    settings = settings_of(segments_per_psu=1, formation={"min_size": 1, "assignment": "own.csv"})
    segments = draw(blocks, psus_of({"A": 1}), {1: "A"}, settings, given=given).segments
    assert segments["segment_id"].tolist() == ["east", "west"]
    assert segments["segment_probability"].tolist() == pytest.approx([0.7, 0.3])


def test_each_domain_may_have_its_own_target():
    psus = psus_of(dict.fromkeys("ABCD", 0.5), domains=list("XXYY"))
    field = draw(blocks_of(SIZES), psus, {1: "AC"}, settings_of(households={"X": 24, "Y": 26})).sample
    assert field.groupby("domain")["weight"].mean().to_dict() == pytest.approx({"X": 100, "Y": 50})


def test_a_large_certainty_psu_gets_segments_in_proportion_to_its_size():
    sizes = {"A": [100] * 60, "B": [100] * 10, "C": [100] * 10}
    psus = psus_of({"A": 1, "B": 0.5, "C": 0.5}, sizes=[6000, 1000, 1000])
    result = draw(blocks_of(sizes), psus, {1: "AB"}, settings_of(households=160))
    assert result.sample.groupby("unit_id").size().to_dict() == {"A": 12, "B": 4}
    assert result.sample["expected_households"].to_numpy() == pytest.approx(10)
    assert result.sample["psu_certainty"].tolist() == [True] * 12 + [False] * 4
    assert "certainty PSU gets segments in proportion" in said(result, "note")


def test_a_limit_on_households_per_segment_adds_segments():
    settings = settings_of(households=100, max_households_per_segment=10)
    field = draw(blocks_of({"A": [100] * 30}), psus_of({"A": 1}), {1: "A"}, settings).sample
    assert field["expected_households"].tolist() == pytest.approx([10] * 10)


@pytest.mark.parametrize(
    ("sizes", "rate", "count", "words"),
    [
        ([900, 10, 20, 30, 40, 50], 0.001, 4, "Certainty segments"),
        ([10, 20], 0.001, 2, "Fewer segments"),
        ([0, *[50] * 9], 0.01, 4, "size 0 keep a chance"),
        ([1, *[50] * 9], 0.05, 4, "no household rate exceeds 1"),
        ([50] * 20, 0.2, 8, "More segments"),
    ],
)
def test_awkward_psus_stay_self_weighting_and_are_reported(sizes, rate, count, words):
    result = draw(blocks_of({"A": sizes}), psus_of({"A": 0.5}), {1: "A"}, settings_of(sampling_rate=rate))
    segments = SegmentsTable.validate(result.segments)
    assert len(result.sample) == count
    assert (0.5 * segments["segment_probability"] * segments["household_rate"]).tolist() == pytest.approx(
        [rate] * len(sizes)
    )
    assert words in said(result, "note")
    assert not said(result, "warning")


def test_a_psu_less_likely_than_the_rate_is_taken_whole_with_its_true_weight():
    result = draw(blocks_of({"A": [5] * 6}), psus_of({"A": 0.02}), {1: "A"}, settings_of(sampling_rate=0.05))
    assert result.sample["weight"].tolist() == pytest.approx([50] * 6)
    assert result.sample["segment_certainty"].all()
    assert "not self-weighting in 1 PSU (A)" in said(result, "warning")
    assert "2.5 times" in said(result, "warning")


def test_a_sampled_psu_without_blocks_is_refused_or_taken_whole():
    blocks, psus = blocks_of({"A": [30] * 9}), psus_of({"A": 0.5, "B": 0.5, "C": 0.5, "D": 0.5})
    areas = {"A": "A", "Z": "A", "B": "B", "C": "C", "D": "D"}
    with pytest.raises(
        InputError, match=r"(?s)blocks.gpkg has no blocks in 2 areas.*B \(PSU B, sampled\).*Z \("
    ):
        draw(blocks, psus, {1: "AB"}, areas=areas)

    result = draw(blocks, psus, {1: "AB", 2: "AB"}, settings_of(missing_blocks="whole_area"), areas=areas)
    whole = FieldSampleTable.validate(result.sample).query("segment_certainty")
    assert whole["segment_id"].tolist() == ["area-Z", "area-B"] * 2
    assert whole["reused_share"].tolist() == [0, 0, 1, 1]
    assert result.sample["weight"].to_numpy() == pytest.approx(1000)
    assert len(MembersTable.validate(result.members)) == 9
    assert "no blocks in 2 areas (B, Z)" in said(result, "warning")


def test_a_target_of_households_needs_the_whole_domain_but_a_rate_does_not():
    blocks, psus = blocks_of({"A": [30] * 9}), psus_of({"A": 0.5, "B": 0.5})
    with pytest.raises(InputError, match=r"set segments\.sampling_rate instead"):
        draw(blocks, psus, {1: "A"}, settings_of(households=10))
    assert len(draw(blocks, psus, {1: "A"}).sample) == 4


def test_domains_without_blocks_and_blocks_without_areas_are_left_out_with_warnings():
    psus = psus_of({"A": 1, "B": 1}, domains=["X", "Y"])
    result = draw(blocks_of({"A": [30] * 9, "Q": [7]}), psus, {1: "AB"}, settings_of(households=27))
    assert result.sample["weight"].tolist() == pytest.approx([10] * 4)
    assert "no blocks in 1 domain (Y)" in said(result, "warning")
    assert "1 block outside the design's areas, with a size of 7: Q-000" in said(result, "warning")


def test_a_column_can_name_each_blocks_area_however_it_is_spelt():
    blocks = blocks_of({"x": [10] * 6}).assign(county=["1001"] * 2 + ["1003"] * 4)
    frame = {"path": "blocks.gpkg", "id": "id", "size": "households", "categories": ["county"]}
    psus = psus_of({"01001": 0.5, "01003": 0.5})
    members = draw(blocks, psus, {1: ["01001"]}, settings_of(frame=frame, area="county")).members
    assert members["block_id"].tolist() == ["x-000", "x-001"]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"blocks": blocks_of({"Q": [1]})}, "no block begins with the id of an area"),
        ({"blocks": blocks_of({"A-1": [1]}), "areas": {"A": "A", "A-1": "A"}}, "A-1-000: A and A-1"),
        ({"settings": settings_of(households=5000)}, "D: 5,000 of 3,700"),
        ({"settings": settings_of(households={"d": 5})}, r'(?s)Did you mean "D".*a number for each domain'),
        ({"path": {1: "AQ"}}, "not drawn from these PSUs"),
        ({"path": {1: "AA"}, "psus": psus_of(PSUS | {"A": 1})}, "twice in one year: A"),
        ({"path": {}}, "has no PSUs"),
        ({"earlier": pd.DataFrame({"year": [2020]})}, "must be the `rotation` tables"),
        ({"given": pd.DataFrame()}, "segments.formation.assignment"),
    ],
)
def test_bad_input_is_refused_with_its_cause(change, words):
    with pytest.raises(InputError, match=words):
        draw(**{"blocks": blocks_of(SIZES), "psus": psus_of(PSUS), "path": PATH, **change})


@pytest.mark.parametrize("values", [{"households": 5, "sampling_rate": 0.1}, {"area": "county"}])
def test_settings_that_contradict_each_other_are_refused(values):
    with pytest.raises(ValidationError, match=r"give one of|categories"):
        settings_of(**values)


def test_settings_survive_json():
    settings = settings_of(**FORMED)
    assert SegmentSettings.model_validate(settings.model_dump(mode="json")) == settings


def test_segments_drawn_again_are_marked_and_counted():
    result = draw(blocks_of({"A": [10] * 8}), psus_of({"A": 1}), dict.fromkeys(range(3), "A"))
    assert np.array_equal(result.sample["reused_share"], [0] * 8 + [1] * 4)
    assert "4 of 12 drawn segments hold blocks that an earlier year drew" in said(result, "note")
