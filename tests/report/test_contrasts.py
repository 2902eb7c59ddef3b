from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from psuwalk.estimation import EstimationSettings, estimate_survey
from tests.report.conftest import RESPONSES
from tests.report.runs import responses

ASKED = {"counts": ["smokes"], "by": ["age"], "contrasts": ["age", "domain"], "windows": ["2030-2033"]}
ASKED |= {"proportions": ["smokes"], "standard": {"column": "age", "population": {"young": 3, "old": 1}}}


@pytest.fixture(scope="module")
def run(surveyed):
    settings, tables = EstimationSettings(**ASKED, responses=RESPONSES["responses"]), surveyed.tables
    found = estimate_survey(responses(tables["sample"]), tables["sample"], tables["strata"], settings)
    tables = tables | {name: getattr(found, name) for name in ("estimates", "contrasts", "associations")}
    tables["labels"] = pd.DataFrame({"column": "age", "value": ["", "old"], "label": ["Age", "65 or over"]})
    return replace(
        surveyed, design=surveyed.design.model_copy(update={"estimation": settings}), tables=tables
    )


def test_differences_and_tests_are_shown_with_their_labels(run):
    reading, pairs = run.read(), run.tables["contrasts"]
    shown = reading.table("smokes: proportion (percentage points), differences by domain").iloc[0]
    row = pairs.query("by == 'domain' and group == 'all' and statistic == 'proportion'").squeeze()
    assert float(shown["Difference"]) == pytest.approx(100 * row["estimate"], abs=0.05)
    assert shown[["First", "Second", "p-value"]].tolist() == ["east", "west", f"{row['p_value']:.3f}"]
    assert "smokes: count, differences by Age" in run.html and "65 or over" in run.html
    tests = run.tables["associations"].query("domain == 'all'")
    np.testing.assert_allclose(reading.table("Rao-Scott tests")["F"].astype(float), tests["f"], atol=0.005)
    assert list(reading.table("smokes: count")["Value"][:3]) == ["0", "1", "any"]
    assert len(reading.table("smokes: standardised proportion (%)")) == 1


def test_a_suppressed_difference_leaves_no_trace(run):
    pairs = run.tables["contrasts"].copy()
    assert 0 < pairs["suppress"].sum() < len(pairs)
    pairs.loc[pairs["suppress"], ["estimate", "se", "ci_low", "ci_high", "t", "p_value"]] = 0.123
    assert replace(run, tables=run.tables | {"contrasts": pairs}).html == run.html
