"""The variance strata and units of the years that are pooled."""

from dataclasses import dataclass, replace
from itertools import count

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from psuwalk.estimation.coding import count_codes, number, one_of_each
from psuwalk.estimation.variance import Stage

CERTAIN = 1 - 1e-12


@dataclass(frozen=True)
class Layout:
    """The stages whose variances add up to that of an estimate."""

    first: Stage
    """Strands and, in certainty PSUs, the clusters within them."""
    within: Stage | None
    """The clusters of sampled PSUs, which give back the within-PSU variance that the correction takes."""
    plain: Stage
    """Strata and units with replacement, as other programs are given them."""
    names: np.ndarray
    """The name of each stratum of `plain`."""
    certain: np.ndarray
    """Whether each cell lies in a certainty PSU."""
    uncorrected: int
    """The number of strands left uncorrected because their within-PSU variance cannot be estimated."""


def lay_out(cells: pd.DataFrame) -> Layout:
    """Arrange the cells of a `Survey` into stages."""
    year = cells["year"].to_numpy()
    stratum = number(cells["period"], cells["stratum"])
    strand = number(stratum, cells["strand"])
    visits = one_of_each(number(strand, year))
    probability = (
        np.bincount(strand[visits], cells["probability"].to_numpy()[visits]) / np.bincount(strand[visits])
    )[strand]
    certain = probability >= CERTAIN
    cluster_correction = cells["cluster_correction"].to_numpy()
    subsampled = (cluster_correction > 0) & (probability > 0)

    part, cluster = np.full((2, len(cells)), -1)
    part[subsampled], cluster[subsampled] = _number_clusters(cells[subsampled], strand[subsampled])
    clusters_in_part = np.bincount(part[one_of_each(cluster)], minlength=1)
    unknown = np.unique(strand[subsampled & ~certain & (clusters_in_part[part] == 1)])
    probability = np.where(np.isin(strand, unknown), 0.0, probability)
    given_back = subsampled & ~certain & (probability > 0)

    first_stratum = number(stratum, certain, np.where(certain, part, -1))
    first_unit = number(first_stratum, np.where(certain, cluster, strand))
    first = _build_stage(first_stratum, first_unit, np.where(certain, cluster_correction, 1 - probability))
    plain = replace(first, correction=(first.correction > 0).astype(float))
    if cells["period"].nunique() > 1:
        chain = number(certain, np.where(certain, first_unit, number(cells["chain"])))
        first = replace(first, chain=chain[one_of_each(first_unit)])
        plain = _join_periods(plain, chain)
    elif not probability.any():
        first = plain
    within = None
    if given_back.any():
        within = _build_stage(part, np.where(given_back, cluster, -1), probability * cluster_correction)
    return Layout(first, within, plain, _name_strata(cells, plain, certain), certain, len(unknown))


def _build_stage(stratum: np.ndarray, unit: np.ndarray, correction: np.ndarray) -> Stage:
    """A stage from the codes and correction of each cell."""
    unit = number(unit) - int((unit < 0).any())
    cells = one_of_each(unit)
    return Stage(unit, number(stratum[cells]), correction[cells])


def _number_clusters(cells: pd.DataFrame, strand: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The strata and units within PSUs.

    Each year's visit is a stratum. A PSU's years are one stratum if a year has a single cluster, or if a
    cluster is used again, as its years are then not independent.
    """
    year = cells["year"].to_numpy()
    psu = number(strand, cells["psu"], cells["part"])
    visit = number(psu, year)
    cluster = number(psu, cells["cluster"])
    recurs = np.isin(psu, psu[np.bincount(cluster)[cluster] > 1])
    joined = recurs | np.isin(psu, psu[np.bincount(visit)[visit] == 1])
    cluster[recurs] = _deal_places(psu[recurs], year[recurs], cluster[recurs])
    part = number(psu, np.where(joined, -1, year))
    return part, number(part, cluster)


def _deal_places(psu: np.ndarray, year: np.ndarray, cluster: np.ndarray) -> np.ndarray:
    """Give each year's clusters the PSU's places 0, 1, ..., so that one that is used again keeps its place.

    A place is then to clusters what a strand is to PSUs. Were each cluster a unit, one used twice would
    have twice the total of one used once, and that would pass for variance.
    """
    places = np.zeros(len(cluster), dtype=np.intp)
    held: dict[int, int] = {}
    order = np.lexsort((cluster, year, psu))
    for rows in np.split(order, np.flatnonzero(np.diff(psu[order]) | np.diff(year[order])) + 1):
        keepers = {held[cluster[row]]: row for row in rows if cluster[row] in held}
        free = (place for place in count() if place not in keepers)
        for row in rows:
            place = held.get(cluster[row], -1)
            places[row] = held[cluster[row]] = place if keepers.get(place) == row else next(free)
    return places


def _join_periods(plain: Stage, chain: np.ndarray) -> Stage:
    """Make each chain one unit, and the strata that chains run through one stratum."""
    stratum = plain.stratum[plain.unit]
    links = sparse.csr_array(
        (np.ones(len(chain)), (stratum, chain)), shape=(count_codes(stratum), len(chain))
    )
    joined = connected_components(links @ links.T, directed=False)[1][stratum]
    return _build_stage(joined, number(joined, chain), plain.correction[plain.unit])


def _name_strata(cells: pd.DataFrame, stage: Stage, certain: np.ndarray) -> np.ndarray:
    """Name each stratum after its first cell's, with the year if it lies within a certainty PSU."""
    first = one_of_each(stage.stratum[stage.unit])
    rows = cells.iloc[first].reset_index(drop=True)
    names = rows["stratum"].astype(str)
    names = names.mask(rows["period"] > 1, names + " of period " + rows["period"].astype(str))
    inside = certain[first] & (rows["cluster_correction"] > 0)
    names = names.mask(inside, names + " in " + rows["year"].astype(str))
    repeat = names.groupby(names).cumcount()
    return names.mask(repeat > 0, names + " (" + (repeat + 1).astype(str) + ")").to_numpy(dtype=object)
