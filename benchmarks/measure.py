"""Timing, memory and the one form in which every benchmark prints its figures."""

import os
import resource
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Timing:
    result: Any
    seconds: float
    cpu_seconds: float


def timed(work: Callable[[], Any], repeats: int = 1) -> Timing:
    """The quickest of so many calls."""
    timings = []
    for _ in range(repeats):
        start, cpu_start = time.perf_counter(), time.process_time()
        result = work()
        timings.append(Timing(result, time.perf_counter() - start, time.process_time() - cpu_start))
    return min(timings, key=lambda timing: timing.seconds)


def in_new_process(work: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """Call a module-level function in a process of its own: its result, and the peak memory in MB."""
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(_with_peak, work, *arguments).result()


def _with_peak(work: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    result = work(*arguments)
    status = Path("/proc/self/status")
    if status.exists():  # On Linux, ru_maxrss starts from the peak of the parent.
        return result, int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024
    return result, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024**2


def reference_folder() -> Path | None:
    """The third-party `data/` and `reference/`, if PSUWALK_REFERENCE_DATA names them."""
    folder = os.environ.get("PSUWALK_REFERENCE_DATA")
    return Path(folder) if folder and Path(folder, "reference").is_dir() else None


def print_table(caption: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print Markdown: a caption that says what was measured and how, then the table."""
    lines = [header, ["---"] * len(header), *rows]
    print(caption, "", *(f"| {' | '.join(map(str, line))} |" for line in lines), "", sep="\n", flush=True)
