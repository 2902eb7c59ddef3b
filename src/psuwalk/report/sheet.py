"""The shapes that a page's maps share: its PSUs, strata and domains, each written once."""

from dataclasses import dataclass
from itertools import pairwise
from math import floor, log10
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely

from psuwalk.errors import plural
from psuwalk.report.contents import Contents
from psuwalk.report.outlines import SPECK_AREA, dissolve, path_data, simplify, to_cells
from psuwalk.report.placement import WIDTH, Floats, Integers, Panel, Shapes, place
from psuwalk.report.wording import exact, listed, number, significant

MOST_PSUS, MOST_VERTICES, MOST_CELLS = 6000, 150_000, 40_000
STRATUM_COLOURS, SHADES = 8, 6
MOST_LABELS, LABEL_RADIUS = 150, 22
CERTAIN, NEVER = "certain", "never"


class Outline(NamedTuple):
    path: str
    style: str = ""
    tip: str = ""


class Label(NamedTuple):
    x: int
    y: int
    text: str


class Frame(NamedTuple):
    """A panel with its name, and a scale bar of `bar` units."""

    panel: Panel
    name: str
    bar: int
    bar_text: str


@dataclass(frozen=True)
class Sheet:
    """`psus` follow the rows of the table of PSUs, unless the sheet is `gridded`. `anchors` always do."""

    height: int
    frames: list[Frame]
    psus: list[Outline]
    strata: list[Outline]
    domains: list[Outline]
    anchors: Floats
    sides: Floats
    """The side of a square as large as each PSU's main polygon."""
    stratum_labels: list[Label]
    shades: list[tuple[str, str]]
    gridded: bool
    omits_islets: bool
    width: int = WIDTH


def draw_sheet(contents: Contents) -> Sheet:
    psus = contents.psus
    polygons, owner = shapely.get_parts(psus.geometry.to_numpy(), return_index=True)
    principal = np.zeros(len(polygons), dtype=bool)
    principal[_largest(polygons, owner)] = True
    placement = place(polygons, principal)
    frames = [_frame(panel, psus, owner, placement.panels[0]) for panel in placement.panels]
    seen = principal | (shapely.area(placement.polygons) > SPECK_AREA)
    polygons, owner = placement.polygons[seen], owner[seen]

    shade, shades = _shade(psus["probability"].to_numpy())
    if gridded := len(psus) > MOST_PSUS * contents.room:
        polygons, source = to_cells(polygons, MOST_CELLS * contents.room)
        owner, is_coverage = owner[source], True
        merged = dissolve(polygons, shade[owner], is_coverage=True)
        outlines = list(map(Outline, _paths(list(merged.values()), gridded), merged))
    else:
        polygons = simplify(polygons, MOST_VERTICES * contents.room)
        is_coverage = bool(shapely.is_valid(polygons).all() and shapely.coverage_is_valid(polygons))
        paths = path_data(shapely.multipolygons(polygons, indices=owner))
        outlines = list(map(Outline, paths, shade, _describe_psus(contents)))

    strata = dissolve(polygons, psus["stratum"].to_numpy()[owner], is_coverage=is_coverage)
    shapes = np.array(list(strata.values()), dtype=object)
    rows = contents.tables["strata"].set_index("stratum").loc[list(strata)]
    domains = dissolve(shapes, rows["domain"], is_coverage=is_coverage)
    return Sheet(
        height=placement.height,
        frames=frames,
        psus=outlines,
        strata=list(
            map(Outline, _paths(list(shapes), gridded), _colour(shapes, rows), _describe_strata(rows))
        ),
        domains=list(map(Outline, _paths(list(domains.values()), gridded))),
        anchors=_middles(placement.polygons[principal]),
        sides=np.sqrt(shapely.area(placement.polygons[principal])),
        stratum_labels=[] if contents.has_domains else _label_strata(shapes, rows),
        shades=shades,
        gridded=gridded,
        omits_islets=bool(shapely.is_missing(placement.polygons).any()),
    )


def _paths(shapes: list[shapely.Geometry], gridded: bool) -> list[str]:
    return path_data(shapely.simplify(shapes, 0, preserve_topology=False) if gridded else shapes)


def _largest(polygons: Shapes, owner: Integers) -> Integers:
    """The position of each owner's largest polygon."""
    order = np.lexsort((-shapely.area(polygons), owner))
    return order[np.unique(owner[order], return_index=True)[1]]


def _middles(polygons: Shapes) -> Floats:
    """A point inside each polygon: its centroid, where that is."""
    points = shapely.centroid(polygons)
    outside = ~shapely.intersects_xy(polygons, shapely.get_x(points), shapely.get_y(points))
    points[outside] = shapely.point_on_surface(polygons[outside])
    return shapely.get_coordinates(points)


def _frame(panel: Panel, psus: pd.DataFrame, owner: Integers, main: Panel) -> Frame:
    """An inset is named after the boundaries that it alone shows, or else after its largest PSU."""
    km = min(panel.width / 3, WIDTH / 8) / panel.units_per_km
    power = 10.0 ** floor(log10(km))
    km = max(power * factor for factor in (1, 2, 5) if power * factor <= km * (1 + 1e-9))
    length = f"{exact(km)} km" if km >= 1 else f"{exact(km * 1000)} m"
    name = ""
    if panel is not main:
        shown = psus.iloc[np.unique(owner[panel.members])]
        own = sorted(set(shown["boundary"]) - set(psus["boundary"].iloc[owner[main.members]]))
        name = listed(own, 3) or shown["name"].iloc[shown["size"].argmax()]
    return Frame(panel, name, round(km * panel.units_per_km), length)


def _shade(probability: Floats) -> tuple[Shapes, list[tuple[str, str]]]:
    """Each PSU's class of probability, with round limits, and the key to the classes."""
    drawn = probability[(probability > 0) & (probability < 1)]
    ladder = np.outer(10.0 ** np.arange(-8, 0), [1, 2, 5]).ravel()
    limits = ladder[(ladder > drawn.min(initial=1)) & (ladder <= drawn.max(initial=0))][1 - SHADES :]
    names = [f"shade{round(index * (SHADES - 1) / max(len(limits), 1))}" for index in range(len(limits) + 1)]
    texts = list(map(exact, limits))
    ranges = [f"{low} to {high}" for low, high in pairwise(texts)]
    ranges = [f"under {texts[0]}", *ranges, f"{texts[-1]} or more"] if texts else ["may be drawn"]
    shade = np.array(names, dtype=object)[np.searchsorted(limits, probability, side="right")]
    shade[probability == 0], shade[probability >= 1] = NEVER, CERTAIN
    key = [(NEVER, "0 (no size)"), *zip(names, ranges, strict=True), (CERTAIN, "1 (certainty PSU)")]
    return shade, [entry for entry in key if entry[0] in set(shade)]


def _describe_psus(contents: Contents) -> list[str]:
    columns = (
        contents.psus[name] for name in ("name", "unit_id", "n_areas", "stratum", "size", "probability")
    )
    return [
        f"{name} (PSU {unit_id}, {plural(n_areas, 'area')})\nStratum {stratum}\n"
        f"Size {number(size)}, probability {significant(probability)}"
        for name, unit_id, n_areas, stratum, size, probability in zip(*columns, strict=True)
    ]


def _describe_strata(strata: pd.DataFrame) -> list[str]:
    columns = (strata.index, strata["stratum_n"], strata["n_units"], strata["certainty"])
    return [
        f"Stratum {name}: "
        + ("always in the sample" if certain else f"{n:,} of {plural(units, 'PSU')} drawn")
        for name, n, units, certain in zip(*columns, strict=True)
    ]


def _colour(shapes: Shapes, strata: pd.DataFrame) -> list[str]:
    """Colour each stratum unlike those it touches and, while the colours last, the rest of its domain."""
    one, other = shapely.STRtree(shapes).query(shapes, predicate="intersects")
    domain = pd.factorize(strata["domain"])[0]
    colours = np.full(len(shapes), STRATUM_COLOURS)
    drawn = ((strata["stratum_n"] > 0) & ~strata["certainty"]).to_numpy()
    for stratum in np.flatnonzero(drawn):
        rivals = (colours, colours[domain == domain[stratum]], colours[other[one == stratum]])
        uses = [np.bincount(used, minlength=STRATUM_COLOURS + 1)[:-1] for used in rivals]
        colours[stratum] = np.lexsort(uses)[0]
    undrawn = np.where(strata["certainty"], CERTAIN, NEVER)
    return [
        f"colour{colour}" if own else str(other)
        for colour, own, other in zip(colours, drawn, undrawn, strict=True)
    ]


def _label_strata(shapes: Shapes, strata: pd.DataFrame) -> list[Label]:
    """A stratum's number on its largest piece and on others with room, so colour is not the only cue."""
    drawn = ((strata["stratum_n"] > 0) & ~strata["certainty"]).to_numpy()
    pieces, stratum = shapely.get_parts(shapes[drawn], return_index=True)
    areas = shapely.area(pieces)
    areas[_largest(pieces, stratum)] = np.inf
    chosen = np.argsort(-areas, kind="stable")[:MOST_LABELS]
    chosen = chosen[areas[chosen] > (2 * LABEL_RADIUS) ** 2]
    radii = shapely.maximum_inscribed_circle(pieces[chosen], LABEL_RADIUS / 4)
    prefix = f"{strata['domain'].iloc[0]}-"
    names = strata.index[drawn][stratum[chosen]].str.removeprefix(prefix)
    return [
        Label(round(radius.coords[0][0]), round(radius.coords[0][1]), name)
        for radius, name, area in zip(radii, names, areas[chosen], strict=True)
        if radius.length > LABEL_RADIUS or area == np.inf
    ]
