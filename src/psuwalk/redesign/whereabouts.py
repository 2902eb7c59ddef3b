"""Finding a newer frame's areas among the PSUs of an older design."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike

from psuwalk.errors import list_offenders, plural
from psuwalk.geography import frame_kind, local_crs, on_sphere
from psuwalk.nearest import nearest_points
from psuwalk.notes import Note

# Outlines drawn in different years never quite agree. Less of an area than this is such a sliver.
LEAST_SHARE = 0.02


def locate_areas(
    areas: gpd.GeoDataFrame, assignment: pd.DataFrame, psus: gpd.GeoDataFrame
) -> tuple[pd.DataFrame, list[Note]]:
    """The `share` of each area (`area_id`) that lies in each older PSU (`unit_id`).

    An area with a known id is where it was. A renamed, merged or split one is shared among the PSUs it
    overlaps, by surface. An area that overlaps none has no row. A new point joins the nearest older one, if
    it is no farther from it than that is from its own nearest. A plain list cannot place a new id.
    """
    known = assignment.loc[assignment["area_id"].isin(areas["area_id"]), ["area_id", "unit_id"]]
    unknown = areas[~areas["area_id"].isin(known["area_id"])]
    located, notes = known.assign(share=1.0), []
    kinds = frame_kind(areas), frame_kind(psus)
    if len(unknown) and "list" in kinds:
        message = (
            f"{plural(len(unknown), 'area')} with a new id cannot be placed in a PSU without shapes or "
            f"coordinates:\n{list_offenders(unknown['area_id'].tolist())}\n"
            "If they are parts of older areas, or renamed, give them the older ids under frame.recode."
        )
        notes.append(Note("note", message))
    elif len(unknown):
        overlaps = _SHARES[kinds](unknown, psus)
        located = pd.concat([located, overlaps])
        places = overlaps.groupby("area_id")["unit_id"].agg(", ".join)
        lines = [f"{area}: in {places.get(area, 'no PSU')}" for area in unknown["area_id"]]
        count = plural(len(unknown), "area")
        notes.append(Note("note", f"{count} with a new id, placed by the map:\n{list_offenders(lines)}"))
    if gone := sorted(set(assignment["area_id"]) - set(areas["area_id"])):
        notes.append(
            Note("note", f"{plural(len(gone), 'area')} no longer in the frame:\n{list_offenders(gone)}")
        )
    return located.sort_values(["area_id", "unit_id"], ignore_index=True), notes


def _overlap_shares(areas: gpd.GeoDataFrame, psus: gpd.GeoDataFrame) -> pd.DataFrame:
    crs = local_crs(areas.geometry)
    new, old = (shapely.make_valid(table.geometry.to_crs(crs).to_numpy()) for table in (areas, psus))
    area, psu = shapely.STRtree(old).query(new, predicate="intersects")
    overlaps = pd.DataFrame(
        {
            "area_id": areas["area_id"].array[area],
            "unit_id": psus["unit_id"].array[psu],
            "share": shapely.area(shapely.intersection(new[area], old[psu])) / shapely.area(new[area]),
        }
    )
    overlaps = overlaps[overlaps["share"] >= LEAST_SHARE]
    return overlaps.assign(share=overlaps["share"] / overlaps.groupby("area_id")["share"].transform("sum"))


def _points_in_polygons(areas: gpd.GeoDataFrame, psus: gpd.GeoDataFrame) -> pd.DataFrame:
    """Either side may have the points. An area is shared by the number of points that fall in polygons."""
    new, old = (
        gpd.GeoSeries(shapely.make_valid(table.geometry.to_crs(4326).to_numpy())).explode(index_parts=False)
        for table in (areas, psus)
    )
    area, psu = shapely.STRtree(old.to_numpy()).query(new.to_numpy(), predicate="intersects")
    return _shares(areas["area_id"].array[new.index[area]], psus["unit_id"].array[old.index[psu]])


def _nearest_points(areas: gpd.GeoDataFrame, psus: gpd.GeoDataFrame) -> pd.DataFrame:
    """A point stands for the ground around it, which is taken to reach as far as the nearest other point."""
    (new, area), (old, psu) = (
        shapely.get_coordinates(table.geometry.to_crs(4326).to_numpy(), return_index=True)
        for table in (areas, psus)
    )
    new, old = on_sphere(*new.T), on_sphere(*old.T)
    distances, rows = nearest_points(old, new)
    distance, nearest = distances[:, 0], rows[:, 0]
    places = np.unique(old, axis=0)
    near = distance <= nearest_points(places, old[nearest], min(2, len(places)))[0][:, -1]
    return _shares(areas["area_id"].array[area[near]], psus["unit_id"].array[psu[nearest[near]]])


def _shares(area_ids: ArrayLike, unit_ids: ArrayLike) -> pd.DataFrame:
    pairs = pd.DataFrame({"area_id": area_ids, "unit_id": unit_ids})
    return pairs.groupby("area_id")["unit_id"].value_counts(normalize=True).rename("share").reset_index()


_SHARES = {
    ("polygons", "polygons"): _overlap_shares,
    ("polygons", "points"): _points_in_polygons,
    ("points", "polygons"): _points_in_polygons,
    ("points", "points"): _nearest_points,
}


def keep_units(areas: pd.DataFrame, whereabouts: pd.DataFrame) -> pd.DataFrame:
    """Assign each area to the older PSU that holds most of it. One that lies in none is a PSU of its own."""
    largest_first = whereabouts.sort_values(["share", "unit_id"], ascending=[False, True])
    units = largest_first.drop_duplicates("area_id").set_index("area_id")["unit_id"]
    return areas[["area_id"]].assign(unit_id=areas["area_id"].map(units).fillna(areas["area_id"]))


def newest_counts(areas: pd.DataFrame, whereabouts: pd.DataFrame, psus: pd.DataFrame) -> pd.DataFrame:
    """The older PSUs with the size and the counts that the newer frame gives them.

    A PSU of which the frame has no area, as when a list has split it under new ids, keeps its own.
    """
    counts = areas.set_index("area_id").select_dtypes("number").drop(columns="list_order", errors="ignore")
    pieces = counts.loc[whereabouts["area_id"]]
    sums = (
        pieces.mul(whereabouts["share"].to_numpy(), axis=0).groupby(whereabouts["unit_id"].to_numpy()).sum()
    )
    sums = sums.reindex(psus["unit_id"]).fillna(psus.set_index("unit_id").filter(sums.columns)).fillna(0.0)
    return psus.assign(**{name: sums[name].to_numpy() for name in sums})


def shared_sizes(areas: pd.DataFrame, whereabouts: pd.DataFrame, assignment: pd.DataFrame) -> pd.DataFrame:
    """The `size` that each older PSU (`old_id`) has in common with each PSU of `assignment` (`new_id`)."""
    pieces = (
        whereabouts.rename(columns={"unit_id": "old_id"})
        .merge(assignment[["area_id", "unit_id"]].rename(columns={"unit_id": "new_id"}))
        .merge(areas[["area_id", "size"]])
    )
    pieces["size"] *= pieces["share"]
    return pieces.groupby(["old_id", "new_id"], as_index=False)["size"].sum()
