"""The rules for issuing: which year may be issued, and when it starts a new design period."""

from dataclasses import dataclass
from pathlib import Path

from psuwalk.errors import InputError
from psuwalk.schemas.settings.design import Design
from psuwalk.schemas.settings.operations import OperationsSettings
from psuwalk.workspace.digests import digest_json
from psuwalk.workspace.inputs import digest_input, map_paths
from psuwalk.workspace.ledger import Entry, Ledger

LAST_YEAR = 9999


@dataclass(frozen=True)
class Request:
    """What an operator asks for. Only a redesign may leave the year open."""

    year: int | None
    redesign: bool
    replace: bool
    reason: str | None

    def __post_init__(self) -> None:
        if self.replace and not (self.reason or "").strip():
            raise InputError("Replacing an issued sample needs a reason for the record: give --reason.")
        if self.year is not None and not 0 <= self.year <= LAST_YEAR:
            raise InputError(f"{self.year} is not a year.")


def settle_year(ledger: Ledger, request: Request, design: Design) -> int:
    """The year that the request is about, if the ledger allows what is asked."""
    issued = ledger.current()
    if not issued:
        if request.year is None or request.redesign or request.replace:
            raise InputError("No sample has been issued yet. `psuwalk advance --year Y` issues the first.")
        return request.year
    first, last = min(issued), max(issued)
    year = request.year
    if year is None:
        year = last if request.replace or _is_same_redesign(issued[last], design) else last + 1
    if year < first:
        raise InputError(
            f"The ledger starts at {first}, so {year} cannot be issued. The next year is {last + 1}."
        )
    if year > last + 1:
        raise InputError(
            f"The last year issued is {last}, so {year} would skip {last + 1}. "
            f"Each year is one step from the one before: issue {last + 1} first."
        )
    if request.replace and year != last:
        cause = (
            "has not been issued" if year > last else f"cannot be replaced, as {year + 1} was drawn from it"
        )
        raise InputError(f"{year} {cause}. Only the newest sample, that of {last}, can be replaced.")
    if request.redesign and year == first:
        raise InputError(
            f"{year} is the first year, with no sample before it to keep. Use `psuwalk advance`."
        )
    if request.redesign and not request.replace and year <= last and issued[year].action == "step":
        raise InputError(
            f"{year} has been issued without a redesign. Redesign {last + 1}, "
            f"or replace {last} with --replace and --reason."
        )
    return year


def _is_same_redesign(last: Entry, design: Design) -> bool:
    """A redesign run twice with no year must not issue two years."""
    if last.action != "redesign":
        return False

    def by_content(setting: str, path: Path) -> object:
        return digest_input(setting, path) if setting in last.inputs else None

    def as_issued(setting: str, _path: Path) -> object:
        return last.inputs[setting].files if setting in last.inputs else None

    then, now = map_paths(Design.model_validate(last.design), as_issued), map_paths(design, by_content)
    return all(then[key] == now[key] for key in now.keys() - {"compute", "compare", "estimation"})


def redesign_cause(
    operations: OperationsSettings, request: Request, previous: Entry, replaced: Entry | None, drift: float
) -> str | None:
    """Why the year after `previous` starts a new period, if it does. The sample has no say in it."""
    age = previous.year + 1 - previous.period_start
    if request.redesign:
        return "a redesign was asked for"
    if replaced and replaced.action == "redesign":
        return "it replaces a redesign"
    if operations.redesign_every and age >= operations.redesign_every:
        return f"operations.redesign_every is {operations.redesign_every}"
    if operations.redesign_past_drift and drift > operations.redesign_past_drift:
        return f"sizes have drifted by {drift:.1%}, past the {operations.redesign_past_drift:.1%} allowed"
    return None


def period_seed(seed: int, period: int) -> int:
    """The first period has the design's seed, so its years are those that `run` shows."""
    return seed if period == 1 else int(digest_json([seed, "period", period])[:13], 16)


def changed_in_period(in_force: Design, design: Design, *, with_seed: bool) -> list[str]:
    """The settings that a period freezes and that the design now gives otherwise."""
    then, now = (map_paths(one, lambda _, path: path.name) for one in (in_force, design))
    changed = ["seed"] if with_seed and in_force.seed != design.seed else []
    for section in ("adjacency", "formation", "stratification", "walk", "draw"):
        keys = [key for key in now[section] if key not in ("first_year", "years")]
        changed += [f"{section}.{key}" for key in keys if then[section][key] != now[section][key]]
    return changed
