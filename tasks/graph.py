"""Which areas are neighbours."""

from psuwalk.schemas.settings.adjacency import AdjacencySettings
from psuwalk.tasks.job import Job
from psuwalk.tasks.stage import Use, stage
from psuwalk.workspace.store import Artifact


@stage("graph", reads=("areas",), writes={"graph": Use.PERIOD})
def link_areas(job: Job) -> Artifact:
    from psuwalk.adjacency import build_graph
    from psuwalk.adjacency.links_file import read_links

    areas, settings = job.table("areas"), job.settings("adjacency", AdjacencySettings)
    links = read_links(settings.file, areas["area_id"]) if settings.file else None
    within = job.record.settings.get("within", ())
    adjacency = build_graph(areas, settings, supplied=links.data if links else None, within=within)
    return job.keep([*(links.notes if links else []), *adjacency.notes], graph=adjacency.graph.to_edges())
