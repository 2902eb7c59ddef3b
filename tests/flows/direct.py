"""Commands without Prefect, for the tests that are not about it."""

import shutil
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from types import SimpleNamespace

import pytest

from psuwalk.errors import PsuwalkError
from psuwalk.flows.discreet import DiscreetFlow
from psuwalk.flows.recording import Run
from psuwalk.tasks.job import Job
from psuwalk.tasks.withholding import revealing
from psuwalk.workspace.inputs import keep_input
from psuwalk.workspace.runs import read_manifest
from tests.surveys import Survey

# Stands in for the cache, across tests: the files of each stage's result, by its key.
RESULTS = {}


def call(run, stage, record, refresh):
    store = run.workspace.artifacts
    if refresh or record.key not in RESULTS:
        result = stage.function(Job(run.workspace, record, run._mapper))
        made = [*store.read_json(result)["outputs"].values(), result]
        RESULTS[record.key] = {artifact: store.path(artifact).read_bytes() for artifact in made}
    for result, content in RESULTS[record.key].items():
        store.put(content, result.partition(".")[2])
    return SimpleNamespace(name="Completed", result=lambda: result)


def keep(run, setting, source):
    kept = run.manifest.inputs[setting] = keep_input(run.workspace, setting, source)
    return kept.copy_path


def call_unless_recorded(run, stage, record, refresh):
    """The workspace's own manifests stand in for the cache."""
    for path in [] if refresh else run.folder.parent.glob("*/manifest.json"):
        with suppress(PsuwalkError):
            earlier = read_manifest(run.workspace, path.parent.name).stages.get(stage.name)
            if earlier and earlier.key == record.key and earlier.result:
                return SimpleNamespace(name="Cached", result=lambda earlier=earlier: earlier.result)
    result = stage.function(Job(run.workspace, record, run._mapper))
    return SimpleNamespace(name="Completed", result=lambda: result)


@contextmanager
def without_server():
    """Every stage in full, but called in place of through Prefect."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Run, "_call", call_unless_recorded)
        patch.setattr(Run, "_keep", keep)
        patch.setattr(DiscreetFlow, "__call__", lambda flow, *a, **k: revealing(lambda: flow.fn(*a, **k)))
        patch.setattr("psuwalk.cli.launching.quiet_prefect", lambda *_, **__: nullcontext())
        patch.setattr("psuwalk.flows.recording.publish_artifacts", lambda *_: None)
        patch.setattr("os.fsync", lambda _: None)
        yield


@contextmanager
def without_prefect():
    """Without the report and the expected precision too, for tests of the ledger alone."""
    with without_server(), pytest.MonkeyPatch.context() as patch:
        patch.setattr(Run, "_call", call)
        patch.setattr("psuwalk.report.page.render_body", lambda *_, **__: "")
        for module in ("year", "issue"):
            patch.setattr(f"psuwalk.flows.{module}.state_precision", lambda *_: None)
        yield


class Killed(BaseException):
    """Stands for `kill -9`: nothing is written after it."""


@contextmanager
def killed_at(moment):
    """Let no file appear from the first one on whose name, or whose folder's, is `moment`."""
    replace, dead = Path.replace, []

    def replace_until_killed(partial, target):
        if dead or moment in (target.name, target.parent.name):
            dead.append(target)
            raise Killed
        return replace(partial, target)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Path, "replace", replace_until_killed)
        with suppress(Killed):
            yield dead


def issue_two_years(folder):
    survey = Survey.write(folder)
    survey.add_blocks()
    with without_prefect():
        for year in (2030, 2031):
            survey.do("advance", "--year", year)
    return survey


def copy_format_1(folder):
    return Survey(shutil.copytree(Path(__file__).parents[1] / "fixtures" / "format-1", folder))
