"""Maps drawn from shapes, and their graphs as plain dictionaries."""

from string import ascii_uppercase

import geopandas as gpd
import shapely

from psuwalk.adjacency import build_graph
from psuwalk.schemas.settings.adjacency import AdjacencySettings
from psuwalk.schemas.tables.adjacency import Edges


def areas_of(*shapes, crs=32615):
    """A frame whose areas are named A, B, C in order."""
    return gpd.GeoDataFrame({"area_id": list(ascii_uppercase[: len(shapes)])}, geometry=list(shapes), crs=crs)


def polygon(*points):
    return shapely.Polygon(points)


def links(graph):
    """Each border's length by its two ids, run together in alphabetical order."""
    edges = Edges.validate(graph.to_edges())
    return {"".join(sorted([one, other])): length for one, other, length in edges.itertuples(index=False)}


def borders(areas, **settings):
    return links(build_graph(areas, AdjacencySettings(**settings)).graph)


def said(notes, level):
    return "\n".join(note.message for note in notes if note.level == level)
