"""The quality that the default settings reach on the peers' problems, recomputed from the labels."""

import pytest

from benchmarks import stratification as problems


@pytest.mark.parametrize("seed", range(3))
def test_simulated_population(seed):
    case = problems.simulated()
    design = case.solve(seed)
    assert design.strata["stratum_n"].sum() == 193
    assert case.norm(design) <= 0.07604


def test_eighty_thousand_units():
    case = problems.large()
    design = case.solve()
    assert design.strata["stratum_n"].sum() == 400
    assert case.norm(design) <= 0.1806


def test_swiss_frame(reference):
    case = problems.swiss(reference)
    design = case.solve()
    assert design.strata["stratum_n"].sum() <= 50
    assert design.strata["stratum_n"].min() >= 2
    assert design.strata.groupby("domain").size().max() <= 10
    assert case.cvs(design).max() <= 0.1


def test_univariate_cases(reference):
    ratios = [case.norm(case.solve()) / kozak for case, kozak in problems.univariate(reference)]
    assert len(ratios) == 20
    assert max(ratios) <= 1.001
