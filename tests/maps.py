"""Small maps for tests."""

import geopandas as gpd
import numpy as np
import shapely

from psuwalk.adjacency.graph import Graph


def grid_areas(rows, columns, sizes=1.0, boundary="A"):
    """A frame of 10 km squares, numbered row by row from the south-west."""
    row, column = np.divmod(np.arange(rows * columns), columns)
    x, y = 400_000 + 10_000.0 * column, 4_000_000 + 10_000.0 * row
    ids = [f"{number:04d}" for number in range(rows * columns)]
    return gpd.GeoDataFrame(
        {
            "area_id": ids,
            "name": ids,
            "boundary": boundary,
            "domain": boundary,
            "size": np.broadcast_to(np.asarray(sizes, dtype=float), len(ids)).copy(),
        },
        geometry=shapely.box(x, y, x + 10_000, y + 10_000),
        crs=32615,
    )


def grid_graph(rows, columns):
    """The rook graph of `grid_areas`."""
    cell = np.arange(rows * columns).reshape(rows, columns)
    first = np.r_[cell[:, :-1].ravel(), cell[:-1].ravel()]
    second = np.r_[cell[:, 1:].ravel(), cell[1:].ravel()]
    return Graph.from_positions([f"{number:04d}" for number in cell.ravel()], first, second, 10_000.0)
