import pytest

from psuwalk.cli.figures import show_estimates


@pytest.mark.parametrize(
    ("statistic", "estimate", "se", "shown"),
    [
        ("rate", 11.5, 0.004, ["11.50", "<0.01"]),
        ("rate", 11.5, 0.0, ["11.50", "0.00"]),
        ("total", 12345.0, 0.3, ["12,345", "<1"]),
        ("mean", 0.0, 0.25, ["0.0000", "0.2500"]),
        ("mean", None, None, ["-", "-"]),
    ],
)
def test_only_a_standard_error_of_zero_reads_as_zero(capsys, statistic, estimate, se, shown):
    row = {"window": "2030", "domain": "all", "group": "all", "variable": "y", "level": "", "suppress": False}
    show_estimates([row | {"statistic": statistic, "estimate": estimate, "se": se}], {"rehearsal": None})
    assert capsys.readouterr().out.split()[-2:] == shown
