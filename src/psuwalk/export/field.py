"""What the field staff need: where to go in each year, as tables and as a map."""

import geopandas as gpd
import pandas as pd

from psuwalk.errors import InputError, list_offenders

PSU_DETAILS = ("name", "boundary", "domain", "size", "certainty", "longitude", "latitude")


def field_tables(
    sample: pd.DataFrame,
    psus: gpd.GeoDataFrame,
    segments: pd.DataFrame | None,
    assignment: pd.DataFrame | None,
    members: pd.DataFrame | None,
) -> dict[str, pd.DataFrame]:
    """The sampled PSUs and segments of each year, and the areas that they are made of, by file name."""
    details = [name for name in PSU_DETAILS if name in psus and name not in sample]
    tables = {"sample": _join(sample, psus, details, "PSUs").sort_values(["year", "stratum", "strand"])}
    if assignment is not None:
        tables["psu_areas"] = _parts_of(sample, assignment)
    if segments is not None:
        tables["segments"] = segments.sort_values(["year", "stratum", "strand", "segment_id"])
        if members is not None:
            tables["segment_blocks"] = _parts_of(segments, members)
    return tables


def field_layers(
    tables: dict[str, pd.DataFrame], psus: gpd.GeoDataFrame, segment_shapes: gpd.GeoDataFrame | None
) -> dict[str, gpd.GeoDataFrame]:
    """The same rows with their shapes, by layer name: one feature for each year that a place is in."""
    sources = {"psus": (tables["sample"], psus, "PSUs")}
    if "segments" in tables and segment_shapes is not None:
        sources["segments"] = (tables["segments"], segment_shapes, "segments")
    layers = {}
    for layer, (table, shapes, nouns) in sources.items():
        joined = _join(table, shapes, [shapes.geometry.name], nouns)
        layers[layer] = gpd.GeoDataFrame(joined, geometry=shapes.geometry.name, crs=shapes.crs)
    return layers


def _keys(one: pd.DataFrame, other: pd.DataFrame) -> list[str]:
    """Ids are unique only within a design period."""
    return [name for name in ("period", "unit_id", "segment_id") if name in one and name in other]


def _join(sampled: pd.DataFrame, places: pd.DataFrame, columns: list[str], nouns: str) -> pd.DataFrame:
    keys = _keys(sampled, places)
    joined = sampled.merge(places[[*keys, *columns]], on=keys, how="left", validate="m:1", indicator="found")
    if unknown := sorted(set(joined.loc[joined["found"] == "left_only", keys[-1]])):
        raise InputError(f"The sample has {nouns} that are not among those given:\n{list_offenders(unknown)}")
    return joined.drop(columns="found")


def _parts_of(sampled: pd.DataFrame, parts: pd.DataFrame) -> pd.DataFrame:
    keys = _keys(sampled, parts)
    return sampled[keys].drop_duplicates().merge(parts, on=keys).sort_values(list(parts))
