"""Which areas are neighbours, and how long their shared borders are."""

from psuwalk.adjacency.build import Adjacency, build_graph
from psuwalk.adjacency.graph import Graph
from psuwalk.adjacency.links_file import read_links

__all__ = ["Adjacency", "Graph", "build_graph", "read_links"]
