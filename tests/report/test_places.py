"""Named places, close-ups of cities, frames of points and plain lists, two hits, and domains' labels."""

import re
from dataclasses import replace
from itertools import combinations

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from psuwalk.report.contents import Contents
from psuwalk.report.crowds import find_crowds
from psuwalk.report.dots import dot_paths
from psuwalk.report.lettering import boxes_around, set_names
from psuwalk.report.maps import maps_section
from psuwalk.report.placement import WIDTH, Panel, place


def changed(run, **tables):
    return replace(run, tables=run.tables | tables)


def views_of(run):
    return maps_section(Contents.gather(run.design, run.tables, [], ())).blocks[0].views


def with_city(run, kind):
    """The eastern PSUs are shrunk into a city of 1.5 km, 5 km beyond the west."""
    psus = run.tables["psus"].copy()
    east = psus["domain"] == "east"
    psus.loc[east, "geometry"] = psus[east].scale(0.025, 0.025, origin=(465_000, 4_030_000))
    psus["name"] = "Place " + psus["unit_id"]
    return changed(run, psus=psus.set_geometry(psus.centroid) if kind == "points" else psus)


@pytest.mark.parametrize("kind", ["polygons", "points"])
def test_a_city_gets_a_close_up_with_its_whole_sample_and_a_true_scale(rehearsed, kind):
    run = with_city(rehearsed, kind)
    whole, close = views_of(run)
    psus, sample = run.tables["psus"], run.tables["sample"]
    city = psus[psus["domain"] == "east"]
    assert close.title.startswith("Close-up A: east, with about")
    assert len(close.trails.visits) == sample["unit_id"].isin(city["unit_id"]).sum()
    assert len(whole.trails.visits) == (sample["probability"] < 1).sum()
    spread = np.ptp(close.sheet.anchors[city.index, 0])
    assert spread > WIDTH / 3
    km = np.ptp(city.centroid.x) / 1000
    assert spread / close.sheet.frames[0].panel.units_per_km == pytest.approx(km, rel=0.02)
    colours = {stratum.tip: stratum.style for stratum in whole.sheet.strata}
    assert all(colours.get(stratum.tip, stratum.style) == stratum.style for stratum in close.sheet.strata)
    page = run.html.split("<template")[0]
    ids = re.findall(r' id="([^"]+)"', page)
    assert len(ids) == len(set(ids)) and set(re.findall(r'<use[^>]* href="#([^"]+)"', page)) <= set(ids)


@pytest.mark.parametrize("height", [2000, 0], ids=["over the map", "along a line"])
def test_an_even_sample_has_no_close_up(height):
    anchors = np.random.default_rng(1).uniform(0, 1, (3000, 2)) * (2900, height)
    assert find_crowds(anchors, np.full(3000, 0.1), Panel(np.arange(3000), 0, 0, 2900, height, 1)) == []


def test_large_psus_need_no_close_up_however_much_of_the_sample_they_hold():
    anchors = np.mgrid[100:2900:100, 100:2000:100].reshape(2, -1).T.astype(float)
    probability = np.where((np.abs(anchors - 1000) <= 300).all(axis=1), 0.5, 0.001)
    assert find_crowds(anchors, probability, Panel(np.arange(len(anchors)), 0, 0, 2900, 2000, 1)) == []


def test_a_domains_map_names_its_sampled_places_in_their_years(rehearsed):
    psus = rehearsed.tables["psus"].assign(name=lambda psus: "P" + psus["unit_id"])
    run = changed(rehearsed, psus=psus)
    whole, _, west = run.html.split("<template")
    [places] = re.findall(r'<g class="places".*?</g>', west, re.DOTALL)
    named = {name: years for years, name in re.findall(r'data-years="([\d ]+)"[^>]*>(\w+)<', places)}
    visits = run.tables["sample"].merge(psus[psus["domain"] == "west"], on="unit_id")
    assert named == visits.groupby("name")["year"].agg(lambda own: " ".join(map(str, sorted(own)))).to_dict()
    assert 'class="places"' not in whole


@pytest.mark.parametrize("seed", range(3))
def test_no_name_covers_another_or_a_mark_or_leaves_the_page(seed):
    points = np.random.default_rng(seed).uniform(0, 600, (80, 2))
    marks = boxes_around(points, 6)
    names = set_names([["Kpalla"]] * 80, points, reach=6, font=20, page=(600, 600), taken=marks)
    inked = [shapely.box(name.x - 30, name.y - 10, name.x + 30, name.y + 10) for name in names]
    assert 30 < len(names) < 80 and shapely.within(inked, shapely.box(0, 0, 600, 600)).all()
    assert not any(one.intersects(other) for one, other in combinations(inked, 2))
    assert not shapely.intersects(shapely.union_all(inked), shapely.box(*marks.T)).any()


def test_a_path_of_dots_leads_to_each_point():
    points = np.array([(5.2, 9.0), (300.0, 2.0), (7.0, 8.0), (1.0, 1.0)])
    paths = dot_paths(points, np.array(["a", "a", "b", "a"], dtype=object))
    assert paths == {"a": "m5 9h0m295-7h0m-299-1h0", "b": "m7 8h0"}


@pytest.mark.parametrize(
    "places", [[(3, 7)], [(3, 7), (3, 7)], [(3, 7), (3.1, 7)], [(179.9, 0), (-179.9, 0.1)]]
)
def test_a_few_points_fit_on_a_sheet(places):
    placement = place(shapely.points(places), np.ones(len(places), dtype=bool))
    assert len(placement.panels) == 1
    assert shapely.within(placement.shapes, shapely.box(0, 0, WIDTH, placement.height)).all()


def test_very_many_points_give_a_small_file(rehearsed):
    psus = rehearsed.tables["psus"]
    spots = shapely.points(np.random.default_rng(1).uniform(0, 60_000, (15_000, 2)) + np.array([4e5, 4e6]))
    many = psus.sample(len(spots), replace=True, random_state=1, ignore_index=True)
    many = many.set_geometry(spots, crs=psus.crs).assign(unit_id=many.index.astype(str), certainty=False)
    html = changed(rehearsed, psus=pd.concat([psus.set_geometry(psus.centroid), many])).html
    assert len(html) < 50 * len(many) and html.count("h0") > 3 * len(many)


def test_a_plain_list_has_its_tables_and_says_why_it_has_no_maps(rehearsed):
    psus = rehearsed.tables["psus"]
    listed = gpd.GeoDataFrame(psus.drop(columns="geometry"), geometry=[None] * len(psus))
    run = changed(rehearsed, psus=listed)
    reading = run.read()
    assert "plain list" in reading.section("maps") and 'class="map' not in run.html
    assert reading.table("The PSUs drawn", "east").equals(rehearsed.read().table("The PSUs drawn", "east"))


def test_a_psu_with_two_hits_has_two_ringed_dots_and_is_marked_in_the_table(rehearsed):
    sample = rehearsed.tables["sample"].copy()
    drawn = sample[(sample["year"] == 2031) & sample["stratum"].str.startswith("east")]
    first, second = drawn[drawn.duplicated("stratum", keep=False)].index[:2]
    sample.loc[second, "unit_id"] = sample.loc[first, "unit_id"]
    reading = changed(rehearsed, sample=sample).read()
    rings = [tag for name, tag in reading.tags if name == "circle" and tag.get("class") == "hit"]
    assert len({(ring["cx"], ring["cy"]) for ring in rings}) == 4  # On the whole's map and on the domain's.
    assert reading.table("The PSUs drawn", "east")["2031"].str.endswith(", 2 hits").sum() == 2
    assert "strands that meet" in reading.section("maps", "east")
    assert "strands that meet" not in reading.section("maps", "west")


def test_a_domain_goes_by_its_label_and_keeps_its_address(rehearsed):
    labels = pd.DataFrame({"domain": ["east"], "label": ["Côte <Est>"]})
    reading = changed(rehearsed, domain_labels=labels).read()
    assert list(reading.text) == ["", "east", "west"]
    assert reading.section("maps", "east").startswith(" Maps Côte <Est> (east)")
    tables = [reading.table(name) for name, rows in reading.tables[""].items() if rows[0][0] == "Domain"]
    assert len(tables) > 3 and all("Côte <Est> (east)" in list(table["Domain"]) for table in tables)
