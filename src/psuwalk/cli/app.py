"""The list of commands, and the exit status that each kind of failure gives."""

import sys
from collections.abc import Sequence
from importlib.metadata import version

from cyclopts import App, CycloptsError

from psuwalk.cli.terminal import messages
from psuwalk.errors import InputError, PsuwalkError

COMMANDS = {
    "Design": ("run", "init", "check", "compare"),
    "Operate": ("advance", "redesign", "deploy", "export"),
    "Audit": ("history", "show", "diff", "verify", "prune"),
    "One stage on a file": ("form", "stratify", "allocate", "walk", "estimate"),
}


def build_app() -> App:
    """Each command is the function of its name in the module of its name, imported when needed."""
    app = App(
        name="psuwalk",
        help="Design area-probability samples whose PSUs walk from year to year.",
        version=lambda: version("psuwalk"),
        result_action="return_value",
    )
    for group, names in COMMANDS.items():
        for name in names:
            app.command(f"psuwalk.cli.{name}:{name}", name=name, group=group)
    return app


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command. The status is 0 when done, 2 for bad input, and 1 for any other failure."""
    from pydantic import ValidationError

    try:
        return build_app()(arguments, exit_on_error=False) or 0
    except CycloptsError:
        return 2
    except ValidationError as error:
        messages.print(str(error))
        return 2
    except PsuwalkError as error:
        messages.print(str(error))
        return 2 if isinstance(error, InputError) else 1


if __name__ == "__main__":
    sys.exit(main())
