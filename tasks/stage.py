"""Turning a function into a cached, retried Prefect task."""

import errno
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from prefect import Task, task
from prefect.cache_policies import NO_CACHE

from psuwalk.tasks.job import Job
from psuwalk.workspace.inputs import keep_input
from psuwalk.workspace.store import Artifact

RETRY_DELAYS_SECONDS: list[float] = [1, 5, 30]
PASSING_FAULTS = {errno.EAGAIN, errno.EBUSY, errno.EINTR, errno.EIO, errno.ESTALE, errno.ETIMEDOUT}


def is_passing(error: object) -> bool:
    """A dropped share or a busy disk may be back in a moment. Bad input and a full disk will not."""
    return isinstance(error, ConnectionError | TimeoutError) or (
        isinstance(error, OSError) and error.errno in PASSING_FAULTS
    )


RETRIES: dict[str, Any] = {
    "retries": len(RETRY_DELAYS_SECONDS),
    "retry_delay_seconds": RETRY_DELAYS_SECONDS,
    "retry_condition_fn": lambda _task, _task_run, state: is_passing(state.data),
}

copy_input = task(name="keep input", cache_policy=NO_CACHE, persist_result=False, **RETRIES)(keep_input)


@dataclass(frozen=True)
class Stage:
    """A task, the stage of the pipeline that it computes, and the tables it reads.

    `may_read` tables are passed if the run has them. A name ending in ":" stands for one table a year.
    """

    name: str
    task: Task[[Job], Artifact]
    reads: tuple[str, ...]
    may_read: tuple[str, ...]


def stage(
    name: str, reads: tuple[str, ...] = (), may_read: tuple[str, ...] = ()
) -> Callable[[Callable[[Job], Artifact]], Stage]:
    """Manifests name the function for replay, so a released one keeps its name and module."""

    def define(function: Callable[[Job], Artifact]) -> Stage:
        as_task = task(
            name=name,
            cache_key_fn=lambda _context, parameters: parameters["job"].record.key,
            persist_result=True,
            result_serializer="json",
            **RETRIES,
        )
        return Stage(name, as_task(function), reads, may_read)

    return define
