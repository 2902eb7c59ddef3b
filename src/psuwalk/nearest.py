"""Nearest points, with a rule for ties. A k-d tree alone settles them by how it happens to be built."""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

ROUNDING = 1e-12


def nearest_points(
    points: NDArray[np.float64], targets: NDArray[np.float64], count: int = 1
) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """The distances and rows [target, rank] of the `count` nearest points. Of equals, the first wins."""
    # Of many points at one place, only the first few can be chosen.
    order = np.lexsort(points.T)
    surplus = order[count:][(points[order[count:]] == points[order[:-count]]).all(axis=1)]
    candidates = np.delete(np.arange(len(points)), surplus)
    tree = KDTree(points[candidates])
    reach = tree.query(targets, [count])[0][:, 0] * (1 + ROUNDING)
    found = tree.query_ball_point(targets, reach)
    sizes = np.array([len(rows) for rows in found])
    target, row = np.repeat(np.arange(len(targets)), sizes), candidates[np.concatenate(found)]
    distance = np.sqrt(((points[row] - targets[target]) ** 2).sum(axis=1))
    chosen = np.lexsort((row, distance, target))[(np.cumsum(sizes) - sizes)[:, None] + np.arange(count)]
    return distance[chosen], row[chosen]
