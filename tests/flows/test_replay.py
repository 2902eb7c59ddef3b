"""Replay compares results, and not how or with what they were reached."""

from dataclasses import replace

import pytest
import shapely

from psuwalk import formation
from psuwalk.flows.replay import _agree
from tests.surveys import districts


def test_another_version_of_the_solver_and_of_geos_replay_alike(survey, monkeypatch):
    form_units = formation.form_units

    def rings_reversed(*arguments, **options):
        formed = form_units(*arguments, **options)
        return replace(formed, units=formed.units.assign(geometry=formed.units.reverse()))

    monkeypatch.setattr(formation, "form_units", rings_reversed)
    monkeypatch.setattr("psuwalk.walk.solver._versions", lambda: "HiGHS 9, PuLP 9")
    assert survey.do("verify", "--replay")["ok"]


@pytest.mark.parametrize(
    ("change", "agrees"),
    [
        ({"limit": 2 * (1 + 3e-11)}, True),
        ({"added": 1}, True),
        ({"limit": 2 * (1 + 1e-8)}, False),
        ({"code": "D00"}, False),
        ({"geometry": shapely.box(10, 50, 10.125, 50.125)}, False),
    ],
)
def test_only_rounding_and_new_columns_are_passed_over(change, agrees):
    stored = districts().assign(limit=2.0)
    assert _agree(stored, stored.assign(**change)) == agrees
