"""The errors that psuwalk raises on purpose, and the pieces their messages are built from."""

from collections.abc import Collection, Iterable, Sequence
from difflib import get_close_matches
from itertools import islice
from typing import SupportsIndex

OFFENDERS_SHOWN = 10


class PsuwalkError(Exception):
    """A failure with a message written for the user. On the command line: exit status 1."""


class InputError(PsuwalkError, ValueError):
    """Bad input or an impossible design. It is never retried. On the command line: exit status 2."""


def list_offenders(offenders: Sequence[str], total: int | None = None) -> str:
    """Indent the first offenders, one a line, and count the rest.

    Give `total` when `offenders` holds only the first few of many.
    """
    lines = [f"  {offender}" for offender in offenders[:OFFENDERS_SHOWN]]
    hidden = (len(offenders) if total is None else total) - len(lines)
    if hidden > 0:
        lines.append(f"  ... and {hidden:,} more")
    return "\n".join(lines)


def name_some(names: Collection[object], shown: int = 5) -> str:
    """The first few of some names, within a sentence."""
    listed = ", ".join(map(str, islice(names, shown)))
    return listed + (f" and {len(names) - shown:,} more" if len(names) > shown else "")


def name_with_id(name: str | None, code: str) -> str:
    """A place as a reader should see it: "Montserrado (30)", or the code alone if it has no other name."""
    return f"{name} ({code})" if name and name != code else code


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence, with a leading space, that offers the known name nearest to `name`, or lists them.

    It never offers `name` itself.
    """
    by_folded = {str(option).casefold(): str(option) for option in known if str(option) != name}
    nearest = get_close_matches(name.casefold(), by_folded, n=1)
    if nearest:
        return f' Did you mean "{by_folded[nearest[0]]}"?'
    options = list(by_folded.values())
    if not options:
        return ""
    return f" Known: {', '.join(options[:20])}{', ...' if len(options) > 20 else ''}."


def plural(count: SupportsIndex, noun: str, nouns: str | None = None) -> str:
    """A count with its noun: "1 row", "2 rows", "3 strata"."""
    return f"{count:,} {noun if count == 1 else nouns or noun + 's'}"


def raise_faults(faults: Sequence[str]) -> None:
    """Report every fault found in one error, so that the user mends them in one pass."""
    if faults:
        raise InputError("\n\n".join(faults))
