"""Which areas are neighbours, and how long their shared borders are."""

from psuwalk.adjacency.build import Adjacency, build_graph
from psuwalk.adjacency.graph import Graph

__all__ = ["Adjacency", "Graph", "build_graph"]
