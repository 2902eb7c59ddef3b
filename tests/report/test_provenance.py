import subprocess
import sys
from dataclasses import replace

from psuwalk.report.provenance import stamp
from tests.report.runs import Reading, manifest


def test_the_run_is_stamped_into_the_body(rehearsed):
    reading = Reading(
        stamp(rehearsed.html.encode(), manifest(reason="New census", ledger_entry="e" * 64)).decode()
    )
    assert (
        "Run 20300115-060000-000-ab12 by operator, 2030-01-15 06:00:00 UTC. Reason: New census"
        in reading.section("")
    )
    assert "psuwalk 0.1.0" in reading.section("provenance") and "e" * 64 in reading.section("provenance")
    assert reading.table("Input files").iloc[0].tolist() == ["frame.path", "districts.gpkg", "d" * 64]
    assert reading.table("Stages").iloc[0].tolist() == ["frame", "cached", "0.2", "k" * 64]


def test_a_name_cannot_pass_for_a_gap(rehearsed):
    named = replace(rehearsed, design=rehearsed.design.model_copy(update={"name": "<!--provenance-->"}))
    html = stamp(named.html.encode(), manifest(reason="<!--provenance-->")).decode()
    assert html.count("<caption>Stages") == 1 and "<!--" not in html


def test_the_body_is_the_same_every_time(rehearsed):
    assert rehearsed.html == replace(rehearsed, tables=dict(reversed(rehearsed.tables.items()))).html


def test_stamping_loads_no_table_library():
    script = (
        "import sys, psuwalk.report.provenance; assert not {'pandas', 'numpy', 'shapely'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
