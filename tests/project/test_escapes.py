"""Escape sequences in users' text never reach the terminal."""

import subprocess
import sys

import pytest

from psuwalk.cli import terminal
from psuwalk.notes import Note

NASTY = "a\x1b]0;title\x07\x1b[2J\x9b31m\r\x08é"
SPELT = r"a\x1b]0;title\x07\x1b[2J\x9b31m\x0d\x08é"


def test_results_notes_and_tables_spell_them_out(capsys):
    terminal.results.print(NASTY)
    terminal.show_notes([Note("warning", NASTY)])
    terminal.show_table([NASTY, "n"], [[NASTY, "1"], ["b", "2"]])
    terminal.show_json(NASTY)
    out, err = capsys.readouterr()
    assert out.count(SPELT) == 3 and SPELT in err and (out + err).replace("\n", "").isprintable()
    assert len({len(line) for line in out.splitlines()[1:5]}) == 1


@pytest.mark.parametrize("is_terminal", [True, False])
def test_a_printed_table_is_spelt_out_on_a_terminal_and_kept_in_a_pipe(capsys, monkeypatch, is_terminal):
    import pandas as pd

    from psuwalk.cli.writing import deliver

    monkeypatch.setattr(sys.stdout, "isatty", lambda: is_terminal)
    deliver(pd.DataFrame({"id": [NASTY]}), None, [])
    assert (SPELT if is_terminal else NASTY) in capsys.readouterr().out


@pytest.mark.parametrize("arguments", [[NASTY], ["run", f"--{NASTY}"], ["check", NASTY]])
def test_errors_spell_them_out(command, arguments):
    status, _, err = command(*arguments)
    assert status == 2 and r"\x1b" in err and err.replace("\n", "").isprintable()


def test_tracebacks_and_warnings_spell_them_out():
    script = (
        "import sys, warnings; from psuwalk.cli import main; text = sys.argv.pop();"
        "sys.argv.append('--version'); main(); warnings.warn(text); raise RuntimeError(text)"
    )
    err = subprocess.run([sys.executable, "-c", script, NASTY], capture_output=True, encoding="utf-8").stderr
    assert err.count(SPELT) == 2 and "\x1b" not in err
