import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from psuwalk.cli import main

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference():
    """The folder that holds the third-party `data/` and `reference/`, which are not in the repository."""
    folder = os.environ.get("PSUWALK_REFERENCE_DATA")
    if not folder or not Path(folder, "reference").is_dir():
        pytest.skip("PSUWALK_REFERENCE_DATA does not name the reference data")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def counties_path():
    return Path(__file__).parents[1] / "src/psuwalk/example/us_counties.parquet"


@pytest.fixture
def command(capsys):
    """Run `psuwalk ...` in this process, and give its status, standard output and standard error."""

    def run(*arguments):
        capsys.readouterr()
        status = main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        return status, printed.out, printed.err

    return run
