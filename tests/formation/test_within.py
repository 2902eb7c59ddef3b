"""No unit crosses a given stratum, and units that mix the categories of other strata are named."""

import numpy as np
import pytest

from psuwalk import InputError, build_graph, design_strata, form_units
from psuwalk.schemas.settings.design import Design
from tests.maps import grid_areas


def formed_and_stratified(stratification, **formation):
    """A town of six areas in the corner of a grid, and a design whose PSUs need three or four areas."""
    row, column = np.divmod(np.arange(36), 6)
    areas = grid_areas(6, 6, np.random.default_rng(1).integers(80, 120, 36))
    areas["res"] = np.where((row < 3) & (column < 3) & (row + column < 3), "Urban", "Rural")
    frame = {"path": "unread.gpkg", "id": "id", "size": "size"}
    design = Design(frame=frame, formation={"min_size": 280, **formation}, stratification=stratification)
    graph = build_graph(areas).graph
    formed = form_units(areas, graph, design.formation)
    links = graph.contract(formed.assignment.set_index("area_id")["unit_id"])
    strata = design_strata(formed.units, links, design.stratification, seed=1)
    mixed = areas.merge(formed.assignment).groupby("unit_id")["res"].nunique() > 1
    return formed, strata, mixed.index[mixed].tolist()


def test_given_strata_hold_whole_psus_of_the_minimum_size():
    formed, strata, mixed = formed_and_stratified({"given": "res", "n_per_stratum": 1})
    assert not mixed and formed.units["size"].min() >= 280
    assert strata.psus["stratum"].tolist() == formed.units["res"].tolist()


@pytest.mark.parametrize("keys", [{"start": "res", "keep_strata": True}, {"separate_by": ["res"]}])
def test_psus_that_mix_other_strata_are_named_and_can_be_kept_apart(keys):
    _, strata, mixed = formed_and_stratified({"n": 5} | keys)
    assert mixed and f'differ in "res": {", ".join(mixed)}.' in strata.notes[0].message
    _, strata, mixed = formed_and_stratified({"n": 5} | keys, within="res")
    assert not mixed and not any("differ" in note.message for note in strata.notes)


def test_a_pin_across_given_strata_is_refused():
    with pytest.raises(InputError, match=r"Urban.*Rural"):
        formed_and_stratified({"given": "res", "n": 4}, pins=[["0002", "0003"]])
