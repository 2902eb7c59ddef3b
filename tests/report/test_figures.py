"""What the report says is what the tables hold."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from psuwalk.notes import Note
from psuwalk.redesign.drift import compare_frames
from psuwalk.redesign.periods import join_periods
from psuwalk.report.blocks import Axis
from psuwalk.report.charts import histogram
from psuwalk.selection import draw_segments
from tests.report.runs import compare_run, districts, draw_run


def value(cell):
    return float(cell.split()[0].replace(",", "").rstrip("%"))


def test_the_summary_says_what_was_drawn(rehearsed):
    psus, sample = rehearsed.tables["psus"], rehearsed.tables["sample"]
    paths = sample[sample["probability"] < 1].pivot(
        index=["stratum", "strand"], columns="year", values="unit_id"
    )
    moved = (paths.to_numpy()[:, 1:] != paths.to_numpy()[:, :-1]).mean()
    summary = rehearsed.read().section("summary")
    assert f"72 areas, in {len(psus)} primary sampling units" in summary
    assert "13 PSUs: 1 taken with certainty, and 12 drawn at random" in summary
    assert f"visits {sample['unit_id'].nunique()} PSUs" in summary
    assert f"{moved:.0%} of the drawn PSUs give way" in summary
    assert f"{sample['moved_km'][sample['moved_km'] > 0].mean():.0f} km away" in summary
    assert "rehearsal" in summary and "Missed" not in summary


def test_missed_targets_and_warnings_are_at_the_top_and_plain_notes_are_not():
    run = draw_run(stratification={"cv": 0.001, "penalty": 1}, formation={"max_area_km2": 150})
    run.notes += [("frame", Note("warning", "Mind the gap.")), ("frame", Note("guess", "Read as Latin-1."))]
    reading = run.read()
    summary = reading.section("summary")
    assert "Missed Precision of the first stage only: 0 of 2 CV targets met" in summary
    large = (run.tables["psus"]["area_km2"] > 150).sum()
    assert f"Missed {large} PSUs do not have an area of at most 150 km²" in summary
    assert "Mind the gap." in summary and "Latin-1" not in summary and "Latin-1" in reading.section("notes")
    assert reading.table("First-stage CV by domain")["poor"].str.startswith("missed").all()


def test_targets_that_are_met_say_so():
    summary = draw_run(stratification={"n": None, "cv": 0.1}).read().section("summary")
    assert (
        "Met Precision of the first stage only: 2 of 2 CV targets met" in summary and "Missed" not in summary
    )


def test_the_overall_cv_is_that_of_the_sum_over_all_strata(rehearsed):
    psus = rehearsed.tables["psus"]
    variance = 0
    for _, stratum in psus[~psus["certainty"]].groupby("stratum"):
        share, n = stratum["size"] / stratum["size"].sum(), stratum["probability"].sum()
        variance += (share * (stratum["poor"] / share - stratum["poor"].sum()) ** 2).sum() / n
    shown = rehearsed.read().table("First-stage CV of one year's total, all domains together")["CV"].item()
    assert value(shown) == pytest.approx(100 * variance**0.5 / psus["poor"].sum(), abs=0.005)


def test_a_domains_page_lists_each_strands_psus(rehearsed):
    shown = rehearsed.read().table("The PSUs drawn", "east").set_index("Strand")
    sample = rehearsed.tables["sample"].query("stratum.str.startswith('east')")
    assert shown.size == len(sample)
    held = shown.mask(shown == "stays").ffill(axis=1)
    for row in sample.itertuples():
        assert row.unit_id in held.loc[f"{row.stratum}/{row.strand}", str(row.year)]


def test_the_map_has_a_dot_for_each_visit_and_an_arrow_for_each_move(rehearsed):
    tags, sample = rehearsed.read().tags, rehearsed.tables["sample"]
    whole = tags[: [tag for tag, _ in tags].index("template")]
    assert sum(tag == "circle" for tag, _ in whole) == 12 * 4
    arrows = [
        int(attributes["data-years"])
        for tag, attributes in whole
        if tag == "path" and "data-years" in attributes
    ]
    assert sorted(arrows) == sorted(sample.loc[sample["moved_km"] > 0, "year"])


def test_years_count_their_moves_and_new_psus(rehearsed):
    sample = rehearsed.tables["sample"]
    for row in rehearsed.read().table("Year by year").to_dict("records"):
        year = int(row["Into year"])
        now, earlier = sample[sample["year"] == year], sample[sample["year"] < year]
        assert value(row["Moves"]) == (now["moved_km"] > 0).sum() == 12 - value(row["Stays"])
        assert value(row["PSUs not visited before"]) == len(set(now["unit_id"]) - set(earlier["unit_id"]))
        assert value(row["Total (km)"]) == pytest.approx(now["moved_km"].sum(), abs=0.5)


@pytest.mark.parametrize(("page", "domain"), [("", "all"), ("west", "west")])
def test_estimates_are_shown_with_their_intervals_and_the_truth(rehearsed, page, domain):
    shown = rehearsed.read().table("cases: total", page)
    rows = rehearsed.tables["estimates"].query("statistic == 'total' and domain == @domain")
    assert list(shown["Years"]) == list(rows["window"])
    assert list(shown["95% interval"]) == [
        f"{row.ci_low:,.0f} to {row.ci_high:,.0f}" for row in rows.itertuples()
    ]
    for title, column in {"Estimate": "estimate", "Standard error": "se", "Truth": "truth"}.items():
        np.testing.assert_allclose(shown[title].map(value), rows[column], atol=0.5)


def test_a_suppressed_proportion_leaves_no_trace(surveyed):
    estimates = surveyed.tables["estimates"].copy()
    assert 0 < estimates["suppress"].sum() < (estimates["statistic"] == "proportion").sum()
    estimates.loc[estimates["suppress"], ["estimate", "se", "ci_low", "ci_high", "cv"]] = [
        0.9,
        0.2,
        0.01,
        0.99,
        7,
    ]
    assert replace(surveyed, tables=surveyed.tables | {"estimates": estimates}).html == surveyed.html

    shown = surveyed.read().table("smokes: proportion (%)")
    rows = estimates.query(
        "statistic == 'proportion' and domain == 'all' and not window.str.contains('minus')"
    )
    assert list(shown["Flags"].str.contains("suppressed")) == list(rows["suppress"])
    assert list(shown["Flags"].str.contains("review")) == list(rows["review"])
    published = ~rows["suppress"].to_numpy()
    np.testing.assert_allclose(
        shown["Estimate"][published].map(value), 100 * rows["estimate"][published], atol=0.05
    )


def test_formation_methods_are_compared(rehearsed):
    shown = rehearsed.read().table("Formation methods compared")
    rows = rehearsed.tables["formation"].query("scope == 'overall'")
    assert list(shown["PSUs"].map(value)) == list(rows["n_units"])
    np.testing.assert_allclose(shown["Split"].map(value), 100 * rows["split_share"], atol=0.05)


def test_a_comparison_has_its_own_report(compared):
    reading = compared.read()
    rows = compared.tables["comparison"].set_index("scheme")
    walk = rows.loc["walk"]
    assert (
        f"{walk.gain:.0%} of a fresh draw's gain for {walk.travel_share:.0%} of its travel"
        in reading.section("summary")
    )
    shown = reading.table("The schemes compared").set_index("Scheme")
    assert shown.loc["walk", "Gain"] == f"{walk.gain:.1%} ± {100 * walk.gain_error:.1f}"
    east = compared.tables["comparison_precision"].query(
        "scheme == 'walk' and domain == 'east' and outcome == 'cases'"
    )
    assert value(reading.table("By domain")["Gain: walk"][0]) == pytest.approx(
        100 * east["gain"].item(), abs=0.05
    )
    assert "estimates" not in reading.text[""] and "tradeoff" in reading.text["east"]

    points = [attributes for _, attributes in reading.tags if attributes.get("class", "").endswith(" point")]
    x, y = np.array(
        [re.findall(r"[\d.]+", point["transform"]) for point in points[: len(rows)]], dtype=float
    ).T
    assert (
        np.corrcoef(x, rows["travel_share"])[0, 1] > 0.9999 and np.corrcoef(y, rows["gain"])[0, 1] < -0.9999
    )


def test_a_comparison_leads_with_its_verdict_at_equal_cost_and_names_placeholder_prices(compared):
    reading, rows = compared.read(), compared.tables["equal_cost"].set_index("scheme")
    assert "At equal cost the walk" in reading.section("summary")
    for section in ("summary", "equal-cost", "cost"):
        assert "placeholder" in reading.section(section) and "placeholder" in reading.text["east"]["cost"]
    shown = reading.table("Precision at equal cost").set_index("Scheme")
    assert value(shown.at["fixed PSUs", "PSUs"]) == rows.at["fixed", "psus"] > rows.at["walk", "psus"]
    assert value(shown.at["fresh draw", "Variance of change"]) == pytest.approx(
        rows.at["fresh", "relative_change_variance"], abs=0.001
    )
    walk = compared.tables["comparison_precision"].query("scheme == 'walk' and domain != 'all'")
    shown = reading.table("The schemes compared").set_index("Scheme")
    assert shown.at["walk", "Worst coverage"] == f"{walk['coverage'].min():.1%}"


def test_a_comparison_with_nothing_to_gain_says_so():
    areas = districts()
    reading = compare_run(areas.assign(cases=areas["size"]), compare={"outcomes": ["cases"]}).read()
    assert "cannot differ in precision" in reading.section("summary")
    assert "no gain to plot" in reading.section("tradeoff")


def test_an_issued_sample_shows_the_current_period_and_the_drift(rehearsed):
    later = draw_run(seed=5, draw={"first_year": 2034, "years": 2}, estimation={"rehearsal": None})
    starts = {2030: rehearsed.tables, 2034: later.tables}
    years = pd.concat([rehearsed.tables["sample"], later.tables["sample"]])
    issued = join_periods(
        sample=dict(list(years.groupby("year"))),
        field={},
        **{name: {year: tables[name] for year, tables in starts.items()} for name in ("psus", "strata")},
    )
    grown = districts().assign(size=lambda areas: areas["size"] * np.linspace(1, 1.5, 72))
    drift = compare_frames(
        grown, later.tables["assignment"].assign(share=1.0), later.tables["psus"], ["poor"]
    )
    later.tables |= {
        "sample": later.tables["sample"].query("year == 2035"),
        "issued_sample": issued["sample"],
        "drift": drift.sizes,
        "expected_cvs": drift.cvs,
    }
    reading = replace(later, kept=("psus", "strata")).read()
    assert "Sample issued for 2035" in reading.section("")
    assert "year 2 of design period 2" in reading.section("summary")
    assert f"drifted by {drift.sizes['drift'][0]:.1%}" in reading.section("summary")
    assert list(reading.table("The PSUs drawn", "west")) == ["Strand", "2034", "2035"]
    cvs = reading.table("Expected first-stage CV of one year's total", "west")["CV now"].map(value)
    np.testing.assert_allclose(cvs, 100 * drift.cvs.query("domain == 'west'")["cv_now"], atol=0.005)
    methods = reading.section("methods")
    assert "Strata were kept" in methods and "annealing" not in methods and "accumulated" not in methods


def test_segments_are_counted_and_described():
    run = draw_run(
        segments={
            "frame": {"path": "blocks.gpkg", "id": "code", "size": "homes"},
            "households": 300,
            "segments_per_psu": 1,
        }
    )
    tables = run.tables
    blocks = districts().assign(area_id=lambda areas: areas["area_id"] + "1")
    field = draw_segments(
        blocks, tables["assignment"], tables["sample"], run.design.segments, psus=tables["psus"], seed=1
    ).sample
    tables["field"] = field
    reading = run.read()
    shown, years = reading.table("Segments and households"), field.groupby("year")
    assert list(shown["Segments"].map(value)) == list(years.size())
    np.testing.assert_allclose(
        shown["Expected households"].map(value), years["expected_households"].sum(), atol=0.5
    )
    assert "with homes as the measure of size" in reading.section("methods")
    assert "equal weights within a domain and year." in reading.section("methods")


FINITE = st.floats(-1e12, 1e12).map(lambda number: round(number, 6))


@given(st.lists(FINITE, min_size=1, max_size=5))
def test_an_axis_covers_its_values_with_distinct_labels(values):
    axis = Axis.over([*values, np.nan])
    assert all(0 <= axis.place(one) <= 100 for one in values)
    assert 2 <= len({label for _, label in axis.labels}) == len(axis.ticks) <= 7


@given(st.lists(st.floats(0.001, 5000), min_size=1, max_size=300))
def test_a_histogram_loses_nothing(values):
    assert sum(count for *_, count in histogram("", "", "", np.array(values)).bars) == len(values)
