"""Setting names beside the marks on a map, so that no name covers another name or a mark."""

from collections.abc import Sequence
from typing import NamedTuple
from unicodedata import east_asian_width

import numpy as np

from psuwalk.report.placement import Floats

LONGEST_NAME = 30
# The sides of a mark on which a name is tried, in order. The first is on top of it.
SIDES = np.array([(0, 0), (1, 0), (-1, 0), (0, -1), (0, 1), (1, -1), (1, 1), (-1, -1), (-1, 1)])


class Lettering(NamedTuple):
    """The name at `position` among those given, with the middle of its lines at (x, y)."""

    position: int
    x: int
    y: int
    lines: list[str]


def set_names(
    names: Sequence[Sequence[str]],
    points: Floats,
    *,
    reach: float | Floats,
    font: float,
    page: tuple[float, float],
    taken: Floats,
) -> list[Lettering]:
    """Set each name's lines in turn, `reach` away from its point, or leave it out if there is no room.

    With no reach, a name is first tried on the point itself. `taken` holds the boxes to keep clear of, as
    left, top, right and bottom, and `page` is the width and height to keep within.
    """
    placed = []
    for position, (name, point, away) in enumerate(
        zip(names, points, np.broadcast_to(reach, len(points)), strict=True)
    ):
        lines = [line if len(line) <= LONGEST_NAME else f"{line[: LONGEST_NAME - 1]}…" for line in name]
        half = font * np.array([max(map(_width, lines)) + 0.4, 1.15 * len(lines)]) / 2
        sides = SIDES[1:] if away else SIDES
        middles = point + sides * (half + away + 1)
        boxes = np.c_[middles - half, middles + half]
        covers = (boxes[:, None, :2] < taken[:, 2:]) & (boxes[:, None, 2:] > taken[:, :2])
        inside = (boxes[:, :2] >= 0).all(axis=1) & (boxes[:, 2:] <= page).all(axis=1)
        if len(free := np.flatnonzero(inside & ~covers.all(axis=2).any(axis=1))):
            taken = np.r_[taken, boxes[free[:1]]]
            x, y = middles[free[0]]
            placed.append(Lettering(position, round(x), round(y), lines))
    return placed


def boxes_around(points: Floats, reach: float | Floats) -> Floats:
    """The boxes that marks of this radius take up."""
    radius = np.reshape(reach, (-1, 1))
    return np.c_[points - radius, points + radius]


def _width(text: str) -> float:
    """Roughly, in units of the font's size. The reader's font is not known."""
    return sum(
        1.0 if east_asian_width(letter) in "WF" else 0.7 if letter.isupper() else 0.54 for letter in text
    )
