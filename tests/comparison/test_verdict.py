"""The sentences that say whether the walk wins."""

import pytest

from psuwalk.report.schemes import describe_coverage, judge_walk, paying_prices


def row(scheme, over_walk, start=None, end=None, change=1.0):
    figures = {"over_walk": over_walk, "over_walk_error": 0.01, "relative_change_variance": change}
    return {"scheme": scheme, "psus": 1200, "walk_pays_from": start, "walk_pays_until": end, **figures}


@pytest.mark.parametrize(
    ("rivals", "words"),
    [
        (
            [row("fixed", 1.25, 0, change=0.5), row("fresh", 0.8, 43_210)],
            [
                'the walk loses. Its pooled variance is 25% above that of "fresh draw" (1,200 PSUs a year)',
                'It is 20% below that of "fixed PSUs"',
                "is 2.0 times that of fixed PSUs",
                'starts to pay when a new team costs about 43,000. Below 43,000, "fresh draw" is better.',
            ],
        ),
        (
            [row("fixed", 0.9, 0, 100), row("fresh", 0.95, 500), row("walk_4_links", 0.81)],
            [
                "No price of a new team makes the walk pay. Below 500",
                "Above 100",
                "is 10% below that of the best",
            ],
        ),
        ([row("fixed", 0.5), row("fresh", 1.1, 0)], ['"fixed PSUs" is at least as precise at every price']),
        ([row("fixed", 0.0, change=0.0)], ["loses. Its pooled variance is far above"]),
        ([row("fixed", 1.1, 0)], ["walk wins", "even if new teams are free, and at every higher price"]),
        ([row("nested_3", 1.015, 0, 7.26)], ["walk ties", 'Above 7.3, "nested, 3 PSUs in a fixed one"']),
    ],
)
def test_the_verdict_names_the_best_rival_and_the_price_that_matters(rivals, words):
    said = " ".join(judge_walk([row("walk", None), *rivals]))
    assert [part for part in words if part not in said] == []


def test_without_a_walk_there_is_no_verdict():
    assert judge_walk([row("fixed", None), row("fresh", float("nan"))]) == []


def test_each_range_of_prices_has_its_words():
    rows = [row("walk", None), row("a", 1), row("a", 1, 0), row("a", 1, 5), row("a", 1, 0, 1234)]
    assert list(map(paying_prices, rows)) == ["", "none", "any", "from 5.0", "0 to 1,200"]


def test_coverage_is_told_by_single_interval():
    cases = {("A", "x"): 0.99, ("A", "y"): 0.7, ("B", "x"): 0.89, ("B", "y"): None, ("all", "x"): 0.5}
    rows = [{"scheme": "walk", "domain": d, "outcome": o, "coverage": c} for (d, o), c in cases.items()]
    said = describe_coverage(rows, "walk", 0.95)
    assert "2 of 3 intervals" in said and "less than 90%" in said and "worst is y in A, at 70%" in said
