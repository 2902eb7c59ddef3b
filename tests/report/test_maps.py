"""Far-off parts, the 180th meridian, other units, and frames too large to outline."""

import re
from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from psuwalk.report import page
from psuwalk.report.outlines import path_data
from psuwalk.report.placement import WIDTH, place
from tests.maps import grid_areas
from tests.report.runs import districts, draw_run


def squares(west, south, columns, rows, side=1.0):
    x, y = np.meshgrid(west + side * np.arange(columns), south + side * np.arange(rows))
    x = (x.ravel() + 180) % 360 - 180
    return shapely.box(x, y.ravel(), x + side, y.ravel() + side)


def placed(*parts):
    polygons = np.concatenate(parts)
    return place(polygons, np.ones(len(polygons), dtype=bool))


def assert_tidy(placement):
    """Everything is on the sheet, and no inset covers another panel's shapes."""
    sheet = shapely.box(0, 0, WIDTH, placement.height)
    for panel in placement.panels:
        frame = shapely.box(panel.left, panel.top, panel.left + panel.width, panel.top + panel.height)
        assert (
            sheet.contains(frame)
            and shapely.within(placement.shapes[panel.members], frame.buffer(0.01)).all()
        )
        if panel is not placement.panels[0]:
            assert not shapely.intersects(np.delete(placement.shapes, panel.members), frame).any()


def test_alaska_and_hawaii_are_insets_whatever_the_columns(counties_path):
    counties = gpd.read_parquet(counties_path).to_crs(4326).explode(ignore_index=True)
    largest = pd.Series(shapely.area(counties.geometry.to_numpy())).groupby(counties["GEOID"]).idxmax()
    placement = place(counties.geometry.to_numpy(), counties.index.isin(largest))
    main, *insets = (set(counties["state"][panel.members]) for panel in placement.panels)
    assert len(main) == 49 and insets == [{"AK"}, {"HI"}]
    assert len(placement.panels[1].members) == (counties["state"] == "AK").sum()
    hawaii = counties.iloc[placement.panels[2].members]
    assert hawaii["GEOID"].nunique() == 5 and hawaii.total_bounds[0] > -163  # Not the atolls out to Kure.
    assert placement.panels[0].width > 0.9 * WIDTH
    assert_tidy(placement)


def test_a_frame_across_the_180th_meridian_is_whole_with_north_up_and_a_true_scale():
    placement = placed(squares(177, -19, 6, 3))
    (panel,) = placement.panels
    x, y = shapely.get_coordinates(shapely.centroid(placement.shapes)).T.reshape(2, 3, 6)
    assert (np.diff(x, axis=1) > 0).all() and (np.diff(y, axis=0) < 0).all()
    assert (y[0, 2] - y[1, 2]) / panel.units_per_km == pytest.approx(110.7, rel=0.01)


@pytest.mark.parametrize(
    ("parts", "panels"),
    [
        ([(-8, 37, 10, 6), (2.8, 39, 1, 1), (-17, 28, 3, 1)], [61, 3]),
        ([(-2, 43, 8, 7), (-54, 3, 2, 2), (55, -21, 1, 1), (165, -22, 2, 1)], [56, 4, 2, 1]),
        ([(-156, 19, 2, 2, 0.5), (-157.5, 20.6, 2, 1, 0.5), (-159.8, 22, 1, 1, 0.5)], [7]),
        ([(10, 53.5, 5, 5, 0.05), (8.5, 53.9, 1, 1, 0.02)], [25, 1]),
        ([(0, 0, 3, 3, 0.1), (30, 30, 3, 3, 0.1)], [9, 9]),
        ([(10, 50, 3, 2, 0.0001)], [6]),
        ([(-72, -55, 2, 37)], [74]),
    ],
    ids=["near and far islands", "overseas", "archipelago", "exclave", "two cities", "tiny", "tall"],
)
def test_only_far_off_parts_go_into_insets(parts, panels):
    placement = placed(*(squares(*part) for part in parts))
    assert [len(panel.members) for panel in placement.panels] == panels
    assert_tidy(placement)


def test_many_scattered_parts_are_all_drawn_in_few_panels():
    placement = placed(*(squares(7 * index, index * 37 % 50, 2, 2, 0.05) for index in range(15)))
    assert len(placement.panels) <= 6 and not shapely.is_missing(placement.shapes).any()
    assert_tidy(placement)


def test_a_path_retraces_its_shape_with_its_holes_and_pieces():
    ring = shapely.box(0, 0, 100, 100) - shapely.box(20, 20, 60, 60)
    shapes = [
        shapely.MultiPolygon([ring, shapely.box(200, -50, 230, 10)]),
        shapely.Polygon(),
        shapely.box(5, 5, 9, 8),
    ]
    for shape, path in zip(shapes, path_data(shapes), strict=True):
        steps = [
            np.array(re.findall(r"-?\d+", part), dtype=int).reshape(-1, 2) for part in path.split("z")[:-1]
        ]
        drawn = shapely.Polygon()
        for part in steps:
            drawn ^= shapely.Polygon(part.cumsum(axis=0))
        assert (drawn ^ shape).area == 0


def outlines(run):
    tags = run.read().tags
    first = tags.index(("g", {"id": "psus"})) + 1
    paths = [attributes["d"] for tag, attributes in tags[first:] if tag == "path"][: len(run.tables["psus"])]
    return np.array([np.array(re.findall(r"-?\d+", path)[:2], dtype=int) for path in paths])


def test_a_frame_in_feet_gives_the_same_map(rehearsed):
    in_feet = rehearsed.tables | {"psus": rehearsed.tables["psus"].to_crs(3433)}
    np.testing.assert_allclose(outlines(replace(rehearsed, tables=in_feet)), outlines(rehearsed), atol=1)


def test_overlapping_shapes_are_drawn(rehearsed):
    psus = rehearsed.tables["psus"]
    swollen = psus.set_geometry(psus.buffer(100, join_style="mitre"))
    assert len(outlines(replace(rehearsed, tables=rehearsed.tables | {"psus": swollen}))) == len(psus)


def test_a_frame_of_very_many_psus_gives_a_small_file(rehearsed):
    psus = rehearsed.tables["psus"]
    cells = grid_areas(150, 100).scale(0.1, 0.1, origin=(400_000, 4_000_000))
    many = psus.sample(len(cells), replace=True, random_state=1, ignore_index=True).set_geometry(cells)
    many["unit_id"] = [f"extra {index}" for index in many.index]
    html = replace(rehearsed, tables=rehearsed.tables | {"psus": pd.concat([psus, many])}).html
    assert len(html) < 100 * len(many) and "too many PSUs to outline" in html


def test_only_the_largest_domains_get_pages(monkeypatch):
    monkeypatch.setattr(page, "MOST_DOMAIN_PAGES", 1)
    reading = draw_run(districts()).read()
    assert list(reading.text) == ["", "west"]
    assert list(reading.table("The sample by domain")["Domain"]) == ["east", "west"]
