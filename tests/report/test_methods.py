"""The methods say what this design did and nothing that it did not. Every kind of design gets a report."""

import re

import pytest

from tests.report.conftest import RESPONSES
from tests.report.runs import districts, draw_run

# The changes to the design, what the methods must then say, and what they must not.
CASES = {
    "a walk": (
        {},
        ["minimum size of 1,500", "best of 6 sorts", "mended", "annealing", "poor",
         "kept connected", "conditional Poisson", "two steps", "or stays", "seed 1", "corrected"],
        ["nonresponse", "collapsed", "segment", "NCHS"],
    ),
    "another walk": (
        {
            "walk": {"steps": 1, "objective": "least_travel", "min_links": 5, "min_jump": 0.01},
            "formation": {"method": "hilbert", "repair": False},
            "stratification": {"contiguous": False, "take_all": ["0000"], "certainty_threshold": 0.6},
        },
        ["minimise the distance", "each PSU has 5", "between 0.01 and 1", "Hilbert", "required", "0.6"],
        ["two steps", "mended", "connected", "pooled estimates"],
    ),
    "fixed PSUs, one in a stratum": (
        {"draw": {"scheme": "fixed", "method": "systematic"}, "stratification": {"strands_per_stratum": 1}},
        ["systematically", "same PSUs are kept", "1 in each", "collapsed"],
        ["Poisson", "linear programming", "connected"],
    ),
    "given strata and a walk from a sorted list": (
        {"draw": {"sort_by": "poor"}, "stratification": {"given": "domain", "allocation": "equal"}},
        ["given by domain", "sample equally", "serpentine order of poor", "two hits"],
        ["Poisson", "annealing", "occupied"],
    ),
    "a simple random draw each year": (
        {
            "draw": {"scheme": "fresh", "method": "simple_random"},
            "stratification": {"method": "root_frequency"},
            "estimation": {"variance": "replicates", "replicates": {"method": "jackknife"},
                           "confidence": 0.9},
        },
        ["simple random sampling", "independent draw", "cumulative root frequency", "jackknife", "at 90%"],
        ["proportional to size", "annealing", "linearisation", "would have reached"],
    ),
    "one year, no variables, no estimates": (
        {
            "draw": {"scheme": "overlap", "years": 1, "first_year": 1},
            "formation": {"min_size": 0},
            "stratification": {"variables": []},
            "estimation": {"rehearsal": None},
        },
        ["of its own", "compact", "Permanent random numbers", "covers year 1,"],
        ["CV", "accumulated", "Variances"],
    ),
    "the least sample": ({"stratification": {"n": None, "cv": 0.1}}, ["smallest sample found"], ["cheapest"]),
    "a census": ({"stratification": {"n": 63}}, ["All 63 PSUs"], ["annealing", "Poisson", "strand"]),
    "responses": (
        {"estimation": RESPONSES | {"variance": "with_replacement"}},
        ["drawn with replacement", "Korn and Graubard", "Woodruff", "NCHS", "are respondents"],
        ["rehearsal", "corrected", "minus"],
    ),
}  # fmt: skip


def assert_no_raw_values(reading):
    for sections in reading.text.values():
        for words in sections.values():
            assert not re.search(r"\b(nan|inf|False|True)\b|None\b(?! (is|was))", words)
    assert not any(re.search(r"\b(nan|inf)\b", str(attributes)) for _, attributes in reading.tags)


@pytest.mark.parametrize("case", CASES)
def test_the_methods_are_true_of_the_design(case):
    changes, said, unsaid = CASES[case]
    reading = draw_run(**changes).read()
    methods = reading.section("methods")
    assert [words for words in said if words not in methods] == []
    assert [words for words in unsaid if words in methods] == []
    assert_no_raw_values(reading)


@pytest.mark.parametrize("domain", ["all", "Zürich"])
def test_one_domain_needs_no_selector_and_shows_its_strands(domain):
    reading = draw_run(districts(domain, domain)).read()
    assert not {"select", "template"} & {tag for tag, _ in reading.tags}
    assert len(reading.table("The PSUs drawn")) == 12
    assert "domain" not in reading.section("methods")
    assert re.search(r"lies in \d of 4 intervals", reading.section("summary"))
    assert_no_raw_values(reading)


def test_a_frame_of_one_area():
    reading = draw_run(districts()[:1], formation={"min_size": 0}, stratification={"n": 1}).read()
    assert "1 area, in 1 primary" in reading.section("summary")
    assert_no_raw_values(reading)


def test_psus_without_size_and_many_years():
    areas = districts()
    areas.loc[:2, ["size", "poor", "cases"]] = 0.0
    reading = draw_run(areas, formation={"min_size": 0}, draw={"years": 40}).read()
    assert "3 PSUs of size zero" in reading.section("methods")
    assert "path, 2030 to 2039" in reading.section("maps") and "40 years" in reading.section("maps")
    assert_no_raw_values(reading)


def test_a_comparison_describes_its_simulation(compared):
    reading = compared.read()
    methods = reading.section("methods")
    assert "100 samples of 4 years" in methods and "means over cases, which the design did not use" in methods
    assert_no_raw_values(reading)
