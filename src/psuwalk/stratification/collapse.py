"""Variance strata for designs with one strand in a stratum."""

import numpy as np
from scipy.spatial.distance import cdist

from psuwalk.stratification.arrays import Integers
from psuwalk.stratification.domain import Domain, Partition


def collapse(domain: Domain, partition: Partition) -> Integers:
    """For each stratum, a group number that it shares with those it is collapsed with.

    The collapsed variance is too large by the squared difference of the strata's totals, so one-strand
    strata are paired by their shares of the size and the variables, nearest first. An odd one joins the
    group nearest to it. Only the frame is used, never the sample.
    """
    groups = np.arange(len(partition.strands))
    single = np.flatnonzero(partition.strands == 1)
    if not len(single):
        return groups
    shares = np.c_[domain.measure / domain.measure.sum(), domain.values / domain.totals]
    per_strand = np.column_stack([partition.sums(column) / partition.strands for column in shares.T])
    distances = cdist(per_strand[single], per_strand)
    first, second = np.triu_indices(len(single), 1)
    unpaired = set(single.tolist())
    for pair in np.argsort(distances[first, single[second]], kind="stable"):
        one, other = single[first[pair]], single[second[pair]]
        if {one, other} <= unpaired:
            groups[other] = one
            unpaired -= {one, other}
    for odd in unpaired:
        to_others = distances[np.searchsorted(single, odd)]
        to_others[odd] = np.inf
        groups[odd] = groups[to_others.argmin()]
    return groups
