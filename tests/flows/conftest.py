import os

import pytest

from tests.flows.direct import copy_format_1, issue_two_years, without_prefect
from tests.servers import pointed_at
from tests.surveys import Survey

# These send POSIX signals.
collect_ignore = (
    [] if os.name == "posix" else ["test_cluster.py", "test_faults.py", "test_temporary_server.py"]
)


@pytest.fixture(scope="session")
def _explored(server_url, tmp_path_factory):
    survey = Survey.write(tmp_path_factory.mktemp("explored"))
    with pointed_at(server_url):
        return survey, survey.do("run")


@pytest.fixture(scope="session")
def _issuing(server_url, _explored, tmp_path_factory):
    survey = _explored[0].copy(tmp_path_factory.mktemp("issuing") / "survey")
    with pointed_at(server_url):
        return survey, {year: survey.do("advance", "--year", year) for year in (2030, 2031)}


@pytest.fixture
def first(_explored):
    """The run that `survey` and `issuing` have had."""
    return _explored[1]


@pytest.fixture
def survey(server, _explored, tmp_path):
    """A survey that has been run once. Being a copy, it is also a workspace that has been moved."""
    return _explored[0].copy(tmp_path / "survey")


@pytest.fixture
def issued(_issuing):
    """The runs that issued 2030 and 2031 in `issuing`."""
    return _issuing[1]


@pytest.fixture
def issuing(server, _issuing, tmp_path):
    return _issuing[0].copy(tmp_path / "survey")


@pytest.fixture
def direct():
    with without_prefect():
        yield


@pytest.fixture(scope="session")
def _fielded(tmp_path_factory):
    return issue_two_years(tmp_path_factory.mktemp("fielded"))


@pytest.fixture
def fielded(_fielded, tmp_path):
    """A survey with segments that has issued 2030 and 2031, for tests that go `direct`."""
    return _fielded.copy(tmp_path / "survey")


@pytest.fixture
def format_1(tmp_path):
    return copy_format_1(tmp_path / "survey")
