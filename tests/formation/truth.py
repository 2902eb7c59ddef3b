"""Maps drawn in text, and the metrics of an assignment worked out the slow way, with shapely and networkx."""

import geopandas as gpd
import networkx as nx
import numpy as np
import pandas as pd
import shapely

from psuwalk.adjacency import build_graph
from psuwalk.formation import FormationSettings, form_units
from psuwalk.geography import local_crs

# The plane on which the product measures shapes near 96 W, 38 N, so that drawn sizes are exact.
PLANE = "+proj=laea +lon_0=-96 +lat_0=38 +datum=WGS84 +units=m"


def frame_of(shapes, sizes=1.0, boundary="A", crs=PLANE):
    ids = [f"{number:04d}" for number in range(len(shapes))]
    columns = {"area_id": ids, "name": ids, "boundary": boundary, "domain": boundary}
    return gpd.GeoDataFrame(columns | {"size": np.zeros(len(ids)) + sizes}, geometry=list(shapes), crs=crs)


def drawn(picture, sizes=None):
    """A square kilometre for each character but a dot, numbered in reading order, and those characters.

    A digit is the area's size, unless `sizes` are given.
    """
    cells = [
        (shapely.box(1000 * x, -1000 * (y + 1), 1000 * (x + 1), -1000 * y), mark)
        for y, line in enumerate(picture.split())
        for x, mark in enumerate(line)
        if mark != "."
    ]
    shapes, marks = zip(*cells, strict=True)
    return frame_of(shapes, [float(mark) for mark in marks] if sizes is None else sizes), list(marks)


def formed(areas, *, given=None, **settings):
    if isinstance(given, list):
        given = pd.DataFrame({"area_id": areas["area_id"], "unit_id": given})
    return form_units(areas, build_graph(areas).graph, FormationSettings(**settings), given=given)


def labels(formation):
    """The units of the areas, numbered as they first appear."""
    return pd.factorize(formation.assignment["unit_id"])[0].tolist()


def network_within_boundaries(areas, graph):
    boundary = dict(zip(areas["area_id"], areas["boundary"], strict=True))
    network = nx.Graph()
    network.add_nodes_from(boundary)
    pairs = zip(graph.ids[graph.first].tolist(), graph.ids[graph.second].tolist(), strict=True)
    network.add_edges_from((one, other) for one, other in pairs if boundary[one] == boundary[other])
    return network


def undersized_pieces(areas, graph, min_size):
    """The connected pieces of boundaries that are under the minimum, each a set of ids."""
    size = dict(zip(areas["area_id"], areas["size"], strict=True))
    pieces = nx.connected_components(network_within_boundaries(areas, graph))
    return [piece for piece in pieces if sum(size[area] for area in piece) < min_size]


def avoidable_splits(areas, graph, assignment, min_size):
    """The units that are in pieces, or undersized, for any reason but an undersized island."""
    network = network_within_boundaries(areas, graph)
    islands = {frozenset(piece) for piece in undersized_pieces(areas, graph, min_size)}
    size = dict(zip(areas["area_id"], areas["size"], strict=True))
    members = {}
    for area, unit in zip(assignment["area_id"], assignment["unit_id"], strict=True):
        members.setdefault(unit, []).append(area)
    faulty = []
    for unit, ids in members.items():
        mainland = [p for p in nx.connected_components(network.subgraph(ids)) if frozenset(p) not in islands]
        if len(mainland) > 1 or (mainland and sum(size[area] for area in mainland[0]) < min_size):
            faulty.append(unit)
    return faulty


def dissolved_metrics(areas, assignment):
    """Each unit's metrics from its dissolved shape. `any_holes` counts those around other boundaries too."""
    areas = areas.merge(assignment, on="area_id")
    units = areas.groupby("unit_id").agg(boundary=("boundary", "first"))
    parts = areas.geometry.to_numpy()
    shapes = np.array([shapely.union_all(parts[rows]) for rows in areas.groupby("unit_id").indices.values()])

    pieces, area_of_piece = shapely.get_parts(parts, return_index=True)
    tree = shapely.STRtree(shapely.point_on_surface(pieces))
    unit_of_piece, boundary_of_piece = areas[["unit_id", "boundary"]].to_numpy()[area_of_piece].T
    holes = np.zeros((len(units), 2), dtype=int)
    for row, (unit, boundary) in enumerate(units["boundary"].items()):
        for ring in (ring for polygon in shapely.get_parts(shapes[row]) for ring in polygon.interiors):
            inside = tree.query(shapely.Polygon(ring), predicate="contains")
            others = inside[unit_of_piece[inside] != unit]
            holes[row] += (boundary_of_piece[others] == boundary).any(), len(others) > 0

    flat = gpd.GeoSeries(shapes, crs=areas.crs)
    local = (
        len(units["boundary"].unique()) == 1 or flat.crs.is_projected or np.ptp(flat.total_bounds[::2]) < 2
    )
    for rows in [np.arange(len(units))] if local else units.groupby("boundary").indices.values():
        shapes[rows] = flat.iloc[rows].to_crs(local_crs(flat.iloc[rows])).to_numpy()
    area, perimeter = shapely.area(shapes), shapely.length(shapes)
    corners = shapely.get_coordinates(shapely.oriented_envelope(shapes)).reshape(-1, 5, 2)
    sides = np.linalg.norm(np.diff(corners[:, :3], axis=1), axis=2)
    return units.assign(
        area_km2=area / 1e6,
        perimeter_km=perimeter / 1e3,
        rectangle_km2=sides.prod(axis=1) / 1e6,
        reock=area / (np.pi * shapely.minimum_bounding_radius(shapes) ** 2),
        polsby_popper=4 * np.pi * area / perimeter**2,
        convex_hull_ratio=area / shapely.area(shapely.convex_hull(shapes)),
        geometric_splits=shapely.get_num_geometries(shapes) - 1,
        holes=holes[:, 0],
        any_holes=holes[:, 1],
    )
