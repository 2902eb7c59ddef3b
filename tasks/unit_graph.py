"""The graph of PSUs, which is quick to make and so is not stored."""

from psuwalk.adjacency.graph import Graph
from psuwalk.tasks.job import Job


def read_unit_graph(job: Job) -> Graph:
    """For a stage that reads the tables `graph` and `assignment`."""
    units = job.table("assignment").set_index("area_id")["unit_id"]
    return Graph.from_edges(units.index, job.table("graph")).contract(units)
