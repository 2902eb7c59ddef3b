"""Flows that tell the Prefect server nothing confidential, in their parameters or in their failures."""

import sys
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial, wraps
from typing import Any

from prefect import Flow, State
from prefect.context import FlowRunContext
from prefect.results import ResultRecord
from prefect.settings import get_current_settings

from psuwalk.escapes import printable
from psuwalk.flows.server import prefect_server
from psuwalk.tasks.withholding import Arguments, Result, WithheldError, revealing, withholding

# The value of any other parameter is sent only if it is a switch.
SENT = ("design", "workspace", "year", "refresh")
WITHHELD = "(withheld)"


class DiscreetFlow(Flow[Arguments, Result]):
    def serialize_parameters(self, parameters: dict[str, Any]) -> dict[str, Any]:
        return super().serialize_parameters({name: _sent(name, value) for name, value in parameters.items()})

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        """With no server set, Prefect would start one that is open to every user of this machine."""
        has_server = get_current_settings().api.url or FlowRunContext.get()
        with nullcontext() if has_server else prefect_server(lasting=True):
            outcome = revealing(partial(super().__call__, *arguments, **options))
        record = outcome.data if isinstance(outcome, State) else None
        if isinstance(record, ResultRecord) and isinstance(record.result, WithheldError):
            record.result = record.result.error
        return outcome

    def with_options(self, **options: Any) -> Flow[Arguments, Result]:  # type: ignore[override]
        changed = super().with_options(**options)
        changed.__class__ = type(self)
        return changed


def flow(name: str) -> Callable[[Callable[Arguments, Result]], Flow[Arguments, Result]]:
    """Every flow of psuwalk is made with this, in place of Prefect's decorator."""

    def define(function: Callable[Arguments, Result]) -> Flow[Arguments, Result]:
        # Prefect stores a failure even so. As JSON that is the stand-in's text; a pickle would hold it all.
        body = withholding(_telling_the_worker(function))
        return DiscreetFlow(body, name=name, persist_result=False, result_serializer="json")

    return define


def _sent(name: str, value: Any) -> Any:
    if name in SENT or not value or value is True:
        return value
    if name == "overrides" and isinstance(value, list | tuple):
        return [
            key + sign + WITHHELD if sign else WITHHELD
            for key, sign, _ in (str(override).partition("=") for override in value)
        ]
    return WITHHELD


def _telling_the_worker(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """A deployed flow has no caller to read its error, and may fail before it has a manifest."""

    @wraps(function)
    def telling(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        try:
            return function(*arguments, **options)
        except Exception as error:
            context = FlowRunContext.get()
            if context and context.flow_run and context.flow_run.deployment_id:
                print(printable(f"{type(error).__name__}: {error}"), file=sys.stderr)
            raise

    return telling
