import pytest

from tests.report.runs import compare_run, draw_run

RESPONSES = {
    "rehearsal": None,
    "responses": {"path": "responses.csv", "weight": "within"},
    "proportions": ["smokes"],
    "means": ["income"],
    "quantiles": {"income": [0.5]},
    "by": ["age"],
    "differences": [["2031", "2030"]],
}


@pytest.fixture(scope="session")
def rehearsed():
    return draw_run()


@pytest.fixture(scope="session")
def surveyed():
    return draw_run(estimation=RESPONSES)


@pytest.fixture(scope="session")
def compared():
    return compare_run()
