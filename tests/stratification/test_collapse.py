import numpy as np
import pandas as pd
import pytest

from psuwalk import StratificationSettings, stratify


@pytest.mark.parametrize(
    ("rates", "groups"),
    [
        ([10, 50, 11, 52], ["AC", "BD"]),
        ([10, 12, 90, 50, 53, 88], ["AB", "CF", "DE"]),
        ([10, 50, 11, 52, 60], ["AC", "BDE"]),
    ],
)
def test_one_strand_strata_are_collapsed_with_those_most_like_them(rates, groups):
    kind = np.repeat(list("ABCDEF"[: len(rates)]), 3)
    units = pd.DataFrame({"unit_id": [f"{n:02d}" for n in range(len(kind))], "size": 100.0, "kind": kind})
    units["y"] = np.repeat(rates, 3) + np.resize([-1.0, 0, 1], len(kind))
    settings = StratificationSettings(
        variables=["y"], n=len(rates), strands_per_stratum=1, separate_by=["kind"]
    )
    design = stratify(units, settings, size="size")
    found = units.merge(design.psus[["unit_id", "stratum"]]).merge(
        design.strata[["stratum", "variance_stratum"]]
    )
    assert sorted("".join(sorted(set(own))) for _, own in found.groupby("variance_stratum")["kind"]) == groups
