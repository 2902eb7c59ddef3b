"""Keeping the text of errors from Prefect, which sends every failure to its server.

A message may quote a seed, a sampled PSU or a respondent's answer. So Prefect sees a stand-in for each
error, and the caller gets the error itself.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import ParamSpec, TypeVar

from psuwalk.errors import PsuwalkError

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

WHERE_TO_LOOK = "Its text may be confidential: see `psuwalk show`, or the output of the command or worker."


class WithheldError(PsuwalkError):
    """What Prefect is told of `error`."""

    error: Exception


@contextmanager
def not_confidential() -> Iterator[None]:
    """Let the server have the text of errors raised here. For checks of paths, years and checksums."""
    try:
        yield
    except PsuwalkError as error:
        vars(error)["not_confidential"] = True
        raise


def withholding(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """For the body of a task or a flow."""

    @wraps(function)
    def withheld(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        try:
            return function(*arguments, **options)
        except WithheldError:
            raise
        except Exception as error:
            stand_in = _stand_in_for(error)
        raise stand_in  # Outside the handler, so that the error is not chained to it.

    return withheld


def revealing(call: Callable[[], Result]) -> Result:
    """For the caller of a task or a flow."""
    try:
        return call()
    except WithheldError as stand_in:
        error = stand_in.error
    raise error


def _stand_in_for(error: Exception) -> WithheldError:
    """The system's own errors hold a cause and a path. A traceback holds lines of code, and no values."""
    harmless = vars(error).get("not_confidential") or (isinstance(error, OSError) and error.errno)
    stand_in = WithheldError(f"{type(error).__name__}. {error if harmless else WHERE_TO_LOOK}")
    stand_in.error = error
    return stand_in.with_traceback(error.__traceback__)
