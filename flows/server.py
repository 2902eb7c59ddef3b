"""The Prefect server that a command talks to: the user's if one is set, or else a temporary one."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from importlib import import_module
from pathlib import Path
from typing import IO
from uuid import UUID

import httpx
from filelock import FileLock
from prefect import get_client
from prefect.events.worker import EventsWorker
from prefect.exceptions import ObjectNotFound
from prefect.logging.handlers import APILogWorker
from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings

from psuwalk.errors import PsuwalkError

POLL_SECONDS = 0.05
SHUTDOWN_SECONDS = 20
HISTORY_SECONDS = 20

_is_temporary = ContextVar("is_temporary", default=False)


@contextmanager
def prefect_server(preload: Sequence[str] = ()) -> Iterator[str | None]:
    """Within this, flows have a server: the user's, whose URL it gives, or one that is stopped at the end.

    The modules of `preload` are imported in the seconds that a temporary server takes to start.
    """
    # An office's proxy cannot reach this machine's loopback.
    bypassed = (os.environ.get("no_proxy") or os.environ.get("NO_PROXY") or "").split(",")
    os.environ["no_proxy"] = ",".join(filter(None, dict.fromkeys([*bypassed, "127.0.0.1", "localhost"])))
    url = get_current_settings().api.url
    try:
        with _standing_server(url) if url else _own_server(preload):
            yield url
    except httpx.HTTPError as error:
        raise PsuwalkError(
            f"The Prefect server{f' at {url}' if url else ''} failed: {error or type(error).__name__}\n"
            "Nothing that was finished is lost. Run the command again once the server works."
        ) from error


@contextmanager
def _standing_server(url: str) -> Iterator[None]:
    with get_client(sync_client=True) as client:
        if error := client.api_healthcheck():
            raise PsuwalkError(
                f"The Prefect server at {url} does not answer: {error}\n"
                "Start it, or unset PREFECT_API_URL (in Prefect's profile too) to run without one."
            )
    yield


@contextmanager
def _own_server(preload: Sequence[str]) -> Iterator[None]:
    with _temporary_server(preload) as url, temporary_settings({PREFECT_API_URL: url}):
        token = _is_temporary.set(True)
        try:
            yield
        finally:
            _is_temporary.reset(token)
            APILogWorker.drain_all(timeout=SHUTDOWN_SECONDS)
            EventsWorker.drain_all(timeout=SHUTDOWN_SECONDS)


@contextmanager
def _temporary_server(preload: Sequence[str]) -> Iterator[str]:
    settings = get_current_settings()
    Path(settings.home).mkdir(parents=True, exist_ok=True)
    # Two servers must not both create or migrate the one SQLite database.
    starting = FileLock(Path(settings.home) / "psuwalk-start.lock")
    with tempfile.TemporaryFile() as log, starting:
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", "psuwalk.flows.server_process"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log,
            env={**os.environ, **settings.to_environment_variables(exclude_unset=True)},
            # Ctrl-C must leave it up until the run is recorded as interrupted. Windows needs the flag.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        try:
            for module in preload if (os.cpu_count() or 1) > 1 else ():
                import_module(module)
            url = _wait_for_start(process, log, settings.server.ephemeral.startup_timeout_seconds)
            starting.release()
            yield url
        finally:
            try:
                with suppress(subprocess.TimeoutExpired):
                    process.communicate(timeout=SHUTDOWN_SECONDS)
            finally:
                process.kill()
                process.wait()


def _wait_for_start(process: "subprocess.Popen[bytes]", log: IO[bytes], seconds: float) -> str:
    assert process.stdout is not None
    url = f"http://127.0.0.1:{process.stdout.readline().decode().strip()}/api"
    deadline = time.monotonic() + seconds
    with httpx.Client(trust_env=False) as client:
        while process.poll() is None and time.monotonic() < deadline:
            with suppress(httpx.TransportError):
                if client.get(f"{url}/health").is_success:
                    return url
            time.sleep(POLL_SECONDS)
    log.seek(0)
    last_lines = b"\n".join(log.read().splitlines()[-5:]).decode(errors="replace")
    raise PsuwalkError(
        f"Prefect's temporary server did not start. It keeps its database in {get_current_settings().home}; "
        f"PREFECT_HOME names another folder. It said:\n{last_lines}"
    )


def wait_for_history(last_task_run: UUID) -> bool:
    """Wait until a temporary server has recorded the tasks up to this one, or it would lose them as it stops.

    A standing server catches up by itself. False if the time runs out or the server is gone.
    """
    if get_current_settings().api.url and not _is_temporary.get():
        return True
    deadline = time.monotonic() + HISTORY_SECONDS
    with suppress(httpx.HTTPError), get_client(sync_client=True) as client:
        while time.monotonic() < deadline:
            with suppress(ObjectNotFound):
                state = client.read_task_run(last_task_run).state
                if state and state.is_final():
                    return True
            time.sleep(POLL_SECONDS)
    return False
