"""Each strand's path over the years, as dots and arrows on a sheet."""

from dataclasses import dataclass
from itertools import groupby, pairwise
from math import ceil
from typing import NamedTuple

import numpy as np
import pandas as pd

from psuwalk.report.contents import Contents
from psuwalk.report.placement import Floats
from psuwalk.report.sheet import Sheet

MOST_YEARS, MOST_VISITS = 10, 4000
LARGEST_RADIUS, SMALLEST_RADIUS, LEAST_LABELLED_RADIUS = 30, 7, 19
# From light to dark, so that the order of the years survives any colour blindness and a grey print.
YEAR_RAMP = np.array([(252, 225, 80), (248, 149, 64), (204, 71, 120), (126, 3, 168), (20, 16, 110)])


class Year(NamedTuple):
    year: int
    colour: str
    is_dark: bool


class Visit(NamedTuple):
    x: int
    y: int
    year: Year
    psu: int
    """The PSU's position on the sheet."""
    name: str


class Trail(NamedTuple):
    """`arrows` has the year in which each move ends, and its SVG path."""

    strand: str
    visits: list[Visit]
    arrows: list[tuple[int, str]]


@dataclass(frozen=True)
class Trails:
    """One strand in every `thinning` is drawn. PSUs that never change are drawn for one year only."""

    trails: list[Trail]
    years: list[Year]
    radius: int
    thinning: int

    @property
    def labelled(self) -> bool:
        return self.radius >= LEAST_LABELLED_RADIUS and len(self.years) > 1

    @property
    def visited(self) -> dict[int, list[int]]:
        """The years in which each PSU of the sheet is visited."""
        years: dict[int, list[int]] = {}
        for trail in self.trails:
            for visit in trail.visits:
                years.setdefault(visit.psu, []).append(visit.year.year)
        return years


def years_shown(contents: Contents) -> list[int]:
    """The first years of a planned sample, or the latest of an issued one."""
    most = MOST_YEARS if contents.psus_change else 1
    return contents.years[-most:] if contents.issued else contents.years[:most]


def name_strands(sample: pd.DataFrame) -> list[str]:
    return [
        f"{stratum}/{strand}" for stratum, strand in zip(sample["stratum"], sample["strand"], strict=True)
    ]


def trace_strands(contents: Contents, sheet: Sheet) -> Trails:
    years = _colour_years(years_shown(contents))
    sample = contents.tables["sample"]
    sample = sample[sample["year"].isin(years).to_numpy() & ~sample["certainty"].to_numpy()]
    thinning = max(1, ceil(len(sample) / (MOST_VISITS * contents.room)))
    sample = sample[np.arange(len(sample)) // len(years) % thinning == 0]
    psu = pd.Index(contents.psus["unit_id"]).get_indexer(sample["unit_id"])
    side = np.median(sheet.sides[psu])
    radius = round(np.clip(max(side / 5, 110 / np.sqrt(len(psu))), SMALLEST_RADIUS, LARGEST_RADIUS))
    points = np.round(sheet.anchors[psu] + radius * _offsets(psu, sample["year"].to_numpy())).astype(int)
    visits = [
        Visit(x, y, years[year], position, name)
        for (x, y), year, position, name in zip(
            points.tolist(), sample["year"], psu.tolist(), sample["name"], strict=True
        )
    ]
    trails = []
    for strand, pairs in groupby(zip(name_strands(sample), visits, strict=True), key=lambda pair: pair[0]):
        own = [visit for _, visit in pairs]
        moves = [move for move in pairwise(own) if move[0].psu != move[1].psu]
        walked = moves if contents.design.draw.scheme == "walk" else []
        trails.append(
            Trail(strand, own, [(end.year.year, _arrow(start, end, radius)) for start, end in walked])
        )
    return Trails(trails, list(years.values()), radius, thinning)


def _colour_years(years: list[int]) -> dict[int, Year]:
    places = np.linspace(0, 1, len(years)) if len(years) > 1 else np.array([0.5])
    stops = np.linspace(0, 1, len(YEAR_RAMP))
    return {
        year: Year(
            year, "#" + "".join(f"{round(np.interp(at, stops, ramp)):02x}" for ramp in YEAR_RAMP.T), at > 0.4
        )
        for year, at in zip(years, places.tolist(), strict=True)
    }


def _offsets(psu: np.ndarray, year: np.ndarray) -> Floats:
    """In radii: the dots of a PSU that is visited again form a ring, clockwise from the left."""
    order = np.lexsort((year, psu))
    turn = np.empty(len(psu))
    turn[order] = np.arange(len(psu)) - np.searchsorted(psu[order], psu[order])
    count = np.bincount(psu)[psu]
    angle = np.pi + 2 * np.pi * turn / count
    reach = np.where(count > 1, 0.85 / np.sin(np.pi / np.maximum(count, 2)), 0)
    return reach[:, None] * np.c_[np.cos(angle), np.sin(angle)]


def _arrow(start: Visit, end: Visit, radius: int) -> str:
    """A curve, so that a move and its reverse are told apart. Its head stops at the dot."""
    tail, head = complex(start.x, start.y), complex(end.x, end.y)
    bend = (tail + head) / 2 + 0.15j * (head - tail)
    if abs(head - bend) > radius:
        head -= radius * (head - bend) / abs(head - bend)
    return f"M{start.x} {start.y}Q{bend.real:.0f} {bend.imag:.0f} {head.real:.0f} {head.imag:.0f}"
