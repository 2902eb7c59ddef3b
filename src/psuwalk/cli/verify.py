"""`psuwalk verify`."""

from typing import Annotated

from cyclopts import Parameter

from psuwalk.cli.options import AsJson, WorkspaceFolder
from psuwalk.cli.terminal import results, show_json
from psuwalk.errors import plural
from psuwalk.workspace import DEFAULT_WORKSPACE


def verify(
    run: str | None = None,
    /,
    *,
    replay: Annotated[bool, Parameter(negative="")] = False,
    workspace: WorkspaceFolder = DEFAULT_WORKSPACE,
    as_json: AsJson = False,
) -> int:
    """Check stored files against their digests, and the ledger's chain. The status is 1 if anything is wrong.

    Parameters
    ----------
    run
        A run's id, its start or its end, or "latest". With none, every run.
    replay
        Also compute each stage again from the stored inputs, and compare the tables.
    """
    from psuwalk.audit.integrity import check_integrity
    from psuwalk.workspace.layout import Workspace
    from psuwalk.workspace.runs import find_run

    opened = Workspace.open(workspace)
    findings = check_integrity(opened, run and find_run(opened, run))
    problems, replayed = findings.problems, 0
    if replay:
        from psuwalk.flows.replay import replay_runs

        replayed, differences = replay_runs(opened, findings.manifests)
        problems += differences
    if as_json:
        show_json(
            {
                "ok": not problems,
                "runs": [manifest.run_id for manifest in findings.manifests],
                "ledger_entries": findings.ledger_entries,
                "ledger_head": findings.ledger_head,
                "stages_replayed": replayed,
                "problems": problems,
            }
        )
    else:
        entries = plural(findings.ledger_entries, "ledger entry", "ledger entries")
        also = f", and replayed {plural(replayed, 'stage')}" if replay else ""
        results.print(f"Checked {plural(len(findings.manifests), 'run')} and {entries}{also}.")
        if findings.ledger_head:
            results.print(f"The ledger ends at {findings.ledger_head}.")
        results.print(
            f"{plural(len(problems), 'problem')}:" if problems else "All is intact.", *problems, sep="\n  "
        )
    return 1 if problems else 0
