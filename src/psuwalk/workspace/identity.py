"""Whether a design and a ledger belong to one survey."""

from pathlib import Path, PureWindowsPath

from psuwalk.errors import InputError
from psuwalk.schemas.settings.design import Design
from psuwalk.workspace.issuing import FROZEN, changed_since
from psuwalk.workspace.layout import Workspace
from psuwalk.workspace.ledger import Ledger, has_entries


def check_workspace_is_own(design: Design, folder: Path) -> list[str]:
    """Refuse to issue anywhere but into the ledger that the design names. Returns any warning."""
    named = design.operations.workspace
    if named is None or Path(named).resolve() == folder.expanduser().resolve():
        return []
    if has_entries(Workspace(Path(named))):
        raise InputError(
            f"This design's ledger is in {named} (operations.workspace), so nothing is issued into {folder}. "
            "Leave out --workspace or, if the ledger is to be there from now on, change the design."
        )
    return [f"The design names the workspace {named}, but this is {folder}. Correct operations.workspace."]


def check_design_is_own(
    ledger: Ledger, design: Design, redesign: bool = False, accepted: bool = False
) -> list[str]:
    """Refuse what is plainly another survey's design. Returns a warning for one that may be."""
    if not ledger.entries:
        return []
    newest = ledger.entries[-1]
    own = newest.design["name"]
    if _is_built_in(design.frame.path) and not _is_built_in(newest.design["frame"]["path"]):
        raise InputError(
            f'This is the ledger of "{own}", which was not issued from the built-in example. '
            "Name its design, as in `psuwalk advance design.toml`."
        )
    if design.name == own:
        return []
    warning = f'The design is named "{design.name}", but the ledger is that of "{own}".'
    if any(entry.design["name"] == design.name for entry in ledger.entries) or accepted:
        return [warning]
    frozen = ledger.current()[newest.period_start]
    if changed := changed_since(frozen, design, ("seed",) if redesign else ("seed", *FROZEN)):
        raise InputError(
            f"{warning} It also differs in {', '.join(changed)}, so it is taken for another survey's. "
            'Give each survey its own workspace or, if it is the same survey, say so with --accept "REASON".'
        )
    return [warning]


def _is_built_in(frame: object) -> bool:
    """By the end of the path, since psuwalk may since have been installed elsewhere, on any system."""
    return PureWindowsPath(str(frame)).parts[-3:] == ("psuwalk", "example", "us_counties.parquet")
