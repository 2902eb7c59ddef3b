"""A run's rehearsal goes through every stage."""

import pytest

pytestmark = pytest.mark.usefixtures("serverless")


def test_segments_and_respondents_are_rehearsed_alike_on_drawn_and_issued_samples(survey):
    survey.add_blocks()
    survey.append('[households]\nresponse_rate = 0.8\n[precision]\nindicators.poverty = { count = "poor" }')
    windows = ["--set", "estimation.window=2", "--set", "draw.years=2"]
    run = survey.do("run", *windows)
    drawn, analysis = survey.table(run, "estimates"), survey.table(run, "analysis")
    assert set(drawn["variable"]) == {"cases", "poverty"}
    assert (analysis["weight"] > 0).sum() == pytest.approx(2 * 400 * 0.8, rel=0.1)
    assert ((drawn["estimate"] - drawn["truth"]).abs() < 5 * drawn["se"]).all()

    for year in (2030, 2031):
        survey.do("advance", "--year", year)
    issued = survey.table(survey.do("run", "--issued", *windows), "estimates")
    assert issued["estimate"].tolist() == pytest.approx(drawn["estimate"].tolist())
