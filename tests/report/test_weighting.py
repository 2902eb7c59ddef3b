import numpy as np
import pandas as pd

from psuwalk.estimation import estimate_survey
from psuwalk.walk import draw_sample
from tests.report.runs import plan_run, responses

ESTIMATION = {
    "rehearsal": None,
    "responses": {"path": "responses.csv", "weight": "within"},
    "means": ["income"],
    "nonresponse": {"responded": "code", "dispositions": "aapor", "classes": ["domain"]},
    "person": {"eligible": "adults"},
    "controls": ["smokers.csv"],
    "calibration": {"method": "linear"},
    "trimming": {"above": 2},
    "collapse": {"min_respondents": 10},
}


def test_the_report_shows_each_step_and_the_rates_and_its_methods_name_them():
    run = plan_run(estimation=ESTIMATION)
    sample = draw_sample(run.plan, run.design.draw, seed=run.design.seed)
    rows = responses(sample)
    rows = rows.assign(
        code=np.resize([1.1, 1.1, 1.2, 2.1, 3.1, 4.1, 1.1, 1.1, 2.2, 1.1], len(rows)),
        adults=1 + rows.index % 3,
    )
    controls = {"smokers.csv": pd.DataFrame({"smokes": [0, 1], "total": [110_000, 50_000]})}
    result = estimate_survey(rows, sample, run.tables["strata"], run.design.estimation, controls=controls)
    run.tables |= {"sample": sample} | {
        name: getattr(result, name) for name in ("estimates", "weighting", "response_rates")
    }
    html = run.html.replace("&#39;", "'")
    last = result.weighting.query("year == 2033 and domain == 'all' and cell == 'all'").iloc[-1]
    for text in (
        f"to {last['kish_effect']:.2f}.",
        "Households' weights after each step, 2033",
        "smokers.csv: smokes=1",
        "unknown eligibility passed their weight to the other cases within classes of domain and year.",
        f"The response rate in 2033 (AAPOR's RR4) was {6 / (8 + 8 / 9):.1%}",
        "One person was chosen at random in each household",
        "were post-stratified to control totals.",
        "fewer than 10 respondents were merged",
        "trimmed to at most 2 times their median by domain, in such a way that the control totals",
    ):
        assert text in html
    assert html.count("Weights after each step, 2033") == 3
