"""The flows that issue a year's sample into the ledger."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import Timeout
from prefect import flow

from psuwalk.flows.issued import PERIOD_TABLES, YEAR_TABLES, adopt, adopt_issued, design_in_force, read_ledger
from psuwalk.flows.period import design_period
from psuwalk.flows.publishing import publish
from psuwalk.flows.recording import Run, log, recorded_run
from psuwalk.notes import Note
from psuwalk.schemas.settings.design import Design
from psuwalk.schemas.settings.operations import Kept
from psuwalk.schemas.stages import StageName
from psuwalk.tasks.drift import measure_drift
from psuwalk.tasks.frame import ingest_frame
from psuwalk.tasks.sample import PLAN, carry_into_period, draw_years, step_year
from psuwalk.tasks.segments import select_segments
from psuwalk.workspace import DEFAULT_WORKSPACE
from psuwalk.workspace.design_file import load_design
from psuwalk.workspace.issuing import (
    DRAWN_FROM,
    FROZEN,
    Request,
    changed_since,
    draws_anew,
    old_strata_fit,
    period_seed,
    redesign_cause,
    settle_year,
    with_seeds_of,
)
from psuwalk.workspace.ledger import Action, Entry, Ledger
from psuwalk.workspace.manifest import Command


@flow(name="psuwalk-advance", persist_result=False)
def advance_year(
    design: Path | None = None,
    *,
    year: int,
    workspace: Path = DEFAULT_WORKSPACE,
    overrides: Sequence[str] = (),
    refresh: StageName | None = None,
    reason: str | None = None,
    replace: bool = False,
) -> dict[str, Any]:
    """Issue a year's sample, or return it unchanged if it has been issued. Returns what `run_design` does."""
    return issue(load_design(design, overrides), workspace, Request(year, False, replace, reason), refresh)


@flow(name="psuwalk-redesign", persist_result=False)
def redesign_year(
    design: Path | None = None,
    *,
    year: int | None = None,
    workspace: Path = DEFAULT_WORKSPACE,
    overrides: Sequence[str] = (),
    refresh: StageName | None = None,
    reason: str | None = None,
    replace: bool = False,
) -> dict[str, Any]:
    """Issue a year's sample, by default the next, as the first of a new design period."""
    return issue(load_design(design, overrides), workspace, Request(year, True, replace, reason), refresh)


def issue(design: Design, workspace: Path, request: Request, refresh: StageName | None) -> dict[str, Any]:
    """The body of every flow that issues."""
    command: Command = "redesign" if request.redesign else "advance"
    with recorded_run(command, design, workspace, refresh=refresh, reason=request.reason) as run:
        with _locked_ledger(run) as ledger:
            year = run.manifest.year = settle_year(ledger, request, design)
            ledger.mend()
            entry = ledger.current().get(year)
            if entry and not request.replace:
                _leave_unchanged(run, entry)
                if year == max(ledger.current()) and (changed := changed_since(entry, design, DRAWN_FROM)):
                    run.warn(f"{year} stays as it was issued, though these differ now: {', '.join(changed)}.")
            else:
                entry = _issue_anew(run, ledger, design, year, request)
        adopt_issued(run, ledger, entry)
        publish(run, design_in_force(run, ledger, entry, design), entry.kept)
    return run.summary()


@contextmanager
def _locked_ledger(run: Run) -> Iterator[Ledger]:
    lock = run.workspace.lock("ledger")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        log.info("Waiting for another run that is issuing a sample.")
        lock.acquire()
    try:
        yield read_ledger(run.workspace)
    finally:
        lock.release()


@dataclass(frozen=True)
class _Drawn:
    action: Action
    period: int
    period_start: int
    period_seed: int
    draw_seed: int
    kept: Kept = ()


def _issue_anew(run: Run, ledger: Ledger, design: Design, year: int, request: Request) -> Entry:
    issued = ledger.current()
    previous, replaced = issued.get(year - 1), issued.get(year)
    if replaced and replaced.action != "step" and not draws_anew(ledger, year, design.draw_seed):
        design = with_seeds_of(replaced, design)
        run.manifest.seed = run.manifest.design["seed"] = design.seed
        run.manifest.design["draw"]["seed"] = design.draw.seed
    run.stage(ingest_frame, frame=design.frame)
    if previous is None:
        drawn = _start(run, design, year)
    else:
        adopt(run, ledger, previous, ("assignment", "psus", "sample", *PLAN), "previous_{name}")
        frozen = issued[previous.period_start]
        run.stage(measure_drift, variables=frozen.design["stratification"]["variables"])
        drift = run.workspace.artifacts.read_rows(run.manifest.tables["drift"])[0]["drift"]
        if cause := redesign_cause(design.operations, request, previous, replaced, drift):
            run.note(Note("note", f"{year} starts design period {previous.period + 1}: {cause}."))
            kept = design.operations.redesign_keeps
            if kept is None:
                kept = _keep_by_default(run, frozen, design, drift)
            drawn = _redesign(run, design, previous, kept)
        else:
            drawn = _step(run, ledger, design, previous, replaced)
    if design.segments:
        for earlier in issued.values():
            if earlier.year < year:
                adopt(run, ledger, earlier, ["rotation"], "{name}:{year}")
        seed = next(iter(issued.values())).period_seed if previous else design.draw_seed
        run.stage(select_segments, segments=design.segments, seed=seed)
    tables = {
        name: run.manifest.tables[name] for name in PERIOD_TABLES + YEAR_TABLES if name in run.manifest.tables
    }
    if replaced:
        if replaced.version > 1 and (replaced.tables, replaced.reason) == (tables, request.reason):
            _leave_unchanged(run, replaced)  # The same replacement asked for again, as after a crash.
            return replaced
        run.warn(_describe_replacement(replaced, tables["sample"]))
    entry = ledger.append(run.manifest, tables=tables, **vars(drawn))
    run.manifest.ledger_entry = entry.checksum
    run.note(Note("note", f"The sample for {year} is issued."))
    return entry


def _leave_unchanged(run: Run, entry: Entry) -> None:
    run.note(
        Note(
            "note", f"{entry.year} was issued on {entry.issued[:10]} by run {entry.run_id}, and is unchanged."
        )
    )


def _start(run: Run, design: Design, year: int) -> _Drawn:
    if design.draw.first_year not in (1, year):
        run.warn(f"The ledger starts at {year}, though draw.first_year is {design.draw.first_year}.")
    design_period(run, design)
    seed = design.draw_seed
    run.stage(draw_years, draw=design.draw.model_copy(update={"first_year": year, "years": 1}), seed=seed)
    return _Drawn("start", 1, year, seed, seed)


def _step(run: Run, ledger: Ledger, design: Design, previous: Entry, replaced: Entry | None) -> _Drawn:
    """The step is made from the ledger alone. Only a replacement can take its seed from the design file."""
    frozen = ledger.current()[previous.period_start]
    used = ("seed" if design.draw.seed is None else "draw.seed") if replaced else None
    if changed := [key for key in changed_since(frozen, design, ("seed", *FROZEN)) if key != used]:
        run.warn(f"These changes to the design wait for a redesign: {', '.join(changed)}.")
    adopt(run, ledger, previous, PERIOD_TABLES)
    seed = replaced.draw_seed if replaced else previous.period_seed
    if replaced and draws_anew(ledger, replaced.year, design.draw_seed):
        seed = period_seed(design.draw_seed, previous.period)
    draw = frozen.design["draw"] | {"first_year": previous.period_start}
    run.stage(step_year, draw=draw, seed=seed, wave=previous.year + 1 - previous.period_start)
    return _Drawn("step", previous.period, previous.period_start, previous.period_seed, seed, previous.kept)


def _keep_by_default(run: Run, frozen: Entry, design: Design, drift: float) -> Kept:
    if not old_strata_fit(run.workspace.artifacts, run.manifest.tables, frozen, design, drift):
        return ()
    message = "Only the sizes changed, so the strata are kept. operations.redesign_keeps = [] remakes them."
    run.note(Note("note", message))
    return ("strata",)


def _redesign(run: Run, design: Design, previous: Entry, kept: Kept) -> _Drawn:
    year, period = previous.year + 1, previous.period + 1
    seed = period_seed(design.draw_seed, period)
    if (
        design.draw.scheme == "walk"
        and year - previous.period_start == 1
        and not design.draw.move_at_redesign
    ):
        run.warn(
            "The period that ends took no step, and a redesign keeps strands where they are. "
            "To walk while redesigning every year, set draw.move_at_redesign."
        )
    design_period(run, design, kept)
    run.stage(carry_into_period, draw=design.draw.model_copy(update={"first_year": year}), seed=seed)
    return _Drawn("redesign", period, year, seed, seed, kept)


def _describe_replacement(replaced: Entry, sample: str) -> str:
    if replaced.tables["sample"] == sample:
        return "The replacement has the same PSUs as before. A new draw.seed draws them anew."
    return (
        f"This replaces version {replaced.version} of {replaced.year} with another draw. Its probabilities "
        "hold only if the reason for replacing has nothing to do with which PSUs were drawn."
    )
