"""Signs that the columns named for a weighted table do not describe its design."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from psuwalk.errors import plural
from psuwalk.estimation.coding import count_codes, count_within, number
from psuwalk.estimation.survey import Survey
from psuwalk.estimation.windows import Window
from psuwalk.notes import Note

ROUNDED = 1.02
"""A weight times its PSU's probability can reach this by the rounding of either."""


def doubt_design(survey: Survey, windows: Sequence[Window], names: Mapping[str, str]) -> Iterator[Note]:
    """Warnings only, since each sign can have another cause. `names` has the column for each role."""
    if any(len(window.span) > 1 for window in windows) and (passing := _count_passing(survey)):
        yield Note(
            "warning",
            f'Column "{names["psu"]}" has {plural(passing, "unit")} in only some years of the stratum. If '
            "PSUs take each other's places, as in a walk, the standard errors hold only with the strand as "
            "the variance unit.",
        )
    if not names.keys() & {"population", "probability"} and (certain := _count_certain(survey)):
        yield Note(
            "warning",
            f"{plural(certain, 'variance unit has', 'variance units have')} a weight of 1 throughout, in a "
            "stratum with other weights. A certainty PSU that is taken for a sampled one can make standard "
            "errors far too large: name the column of the PSUs' probabilities too.",
        )
    if "probability" in names and "segment" not in names and _is_subsampled(survey):
        yield Note(
            "warning",
            "Some weights exceed 1 over the PSU's probability, so PSUs seem to have been subsampled. They "
            "are taken as wholly observed, which makes standard errors too small: name the column of the "
            "segment too, or else one of respondents' ids.",
        )


def _count_passing(survey: Survey) -> int:
    """The units that lack one of their stratum's years."""
    strand, year = survey.cells["strand"].to_numpy(), survey.cells["year"].to_numpy()
    passing = count_within(strand, year) < count_within(number(survey.cells["stratum"]), year)
    return len(np.unique(strand[passing]))


def _count_certain(survey: Survey) -> int:
    """The units whose weights are all 1, beside others in their stratum."""
    if not (ones := survey.weight == 1).any():
        return 0
    strand, stratum = survey.cells["strand"].to_numpy()[survey.cell], number(survey.cells["stratum"])
    weighted = np.bincount(strand, ~ones) > 0
    mixed = np.bincount(stratum[survey.cell], weighted[strand], count_codes(stratum)) > 0
    return len(np.unique(strand[~weighted[strand] & mixed[stratum[survey.cell]]]))


def _is_subsampled(survey: Survey) -> bool:
    return bool((survey.weight * survey.cells["probability"].to_numpy()[survey.cell] > ROUNDED).any())
