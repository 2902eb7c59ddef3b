"""What is known about US county codes that are in one vintage of files and not in another."""

from importlib.resources import files

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from psuwalk.files.crs import is_on_earth

CONNECTICUT_COUNTIES = [f"09{code:03d}" for code in range(1, 16, 2)]
CONNECTICUT_REGIONS = [f"09{code}" for code in range(110, 191, 10)]

HINTS = {
    ("46113", "46102"): "Shannon County, South Dakota (46113) became Oglala Lakota County (46102) in 2015. "
    'In the older file, set recode = { 46113 = "46102" }.',
    ("02270", "02158"): "Wade Hampton Census Area, Alaska (02270) became Kusilvak (02158) in 2015. "
    'In the older file, set recode = { 02270 = "02158" }.',
    ("12025", "12086"): "Dade County, Florida (12025) became Miami-Dade (12086) in 1997. "
    'In the older file, set recode = { 12025 = "12086" }.',
    ("51515",): "Bedford city, Virginia (51515) joined Bedford County (51019) in 2013. "
    'In the older file, set recode = { 51515 = "51019" }.',
    ("51560",): "Clifton Forge, Virginia (51560) joined Alleghany County (51005) in 2001. "
    'In the older file, set recode = { 51560 = "51005" }.',
    (
        "02261",
        "02063",
        "02066",
    ): "Valdez-Cordova, Alaska (02261) was split into Chugach (02063) and Copper River "
    '(02066) in 2019. In the newer file, set recode = { 02063 = "02261", 02066 = "02261" }.',
    (
        "02201",
        "02232",
        "02280",
    ): "Alaska's census areas 02201, 02232 and 02280 were divided in 2007 and 2008, "
    "into 02198; 02105 and 02230; and 02195 and 02275.",
}
CONNECTICUT = (
    "From 2022, Census files have Connecticut's nine planning regions (09110 to 09190) in place of its eight "
    "counties (09001 to 09015). They do not nest, so no recode joins them: use files of the same vintage."
)
TERRITORIES = (
    "Codes that start with 60, 66, 69, 72 or 78 are of Puerto Rico and the Island Areas. "
    'To leave them out, filter on the id column, as in drop = { GEOID = "72*" }.'
)
# The digits in the code of a county, a tract, a block group and a block.
CENSUS_WIDTHS = (5, 11, 12, 15)
# A rough outline of the 48 states, and boxes round Alaska, Hawaii and Puerto Rico.
UNITED_STATES = (
    "MULTIPOLYGON (((-126 49, -95 49.4, -84 47.5, -82.5 42, -76 44.5, -71 45.3, -69 47.5, -66.5 45, "
    "-79.5 24, -97 25.8, -106.5 31.6, -111 31.3, -119 32.5, -126 40, -126 49)), "
    "((-180 51, -180 72, -141 72, -141 60.3, -135 60, -129.5 54.5, -180 51)), "
    "((-161 18, -161 23, -154 23, -154 18, -161 18)), ((-68 17.5, -68 19, -64.5 19, -64.5 17.5, -68 17.5)))"
)
SHAPES_LOOKED_AT = 500


def lies_in_us(shapes: gpd.GeoSeries) -> bool:
    """Whether most of a map is in the United States. Many countries have codes of five digits."""
    west, south, east, north = (
        shapes.iloc[:: len(shapes) // SHAPES_LOOKED_AT + 1].bounds.dropna().to_numpy().T
    )
    centres = gpd.GeoSeries.from_xy((west + east) / 2, (south + north) / 2)
    if is_on_earth(shapes.crs):
        centres = centres.set_crs(shapes.crs).to_crs(4326)
    return bool(np.sum(centres.within(shapely.from_wkt(UNITED_STATES))) > len(centres) / 2)


def are_us_codes(ids: pd.Series) -> bool:
    """Whether nearly all ids begin with the code of a US county, for when there is no map to go by."""
    if (width := census_width(ids)) is None:
        return False
    with (files("psuwalk") / "example/us_counties.parquet").open("rb") as stream:
        counties = pd.read_parquet(stream, columns=["GEOID"])["GEOID"]
    return bool(ids.str.zfill(width).str[:5].isin([*counties, *CONNECTICUT_REGIONS]).mean() > 0.9)


def census_width(ids: pd.Series) -> int | None:
    """The width of the census code that ids of digits could be, with or without a leading zero."""
    longest = ids[ids.str.isdecimal()].str.len().max()
    return next((width for width in CENSUS_WIDTHS if longest in (width - 1, width)), None)


def find_hints(unmatched: pd.Series, everything: pd.Series) -> list[str]:
    """The known causes for US ids that are on one side of a join only. `everything` has both sides' ids."""
    if (width := census_width(everything)) is None:
        return []
    counties = set(unmatched.str.zfill(width).str[:5].unique())
    hints = [hint for codes, hint in HINTS.items() if counties.intersection(codes)]
    regions = everything.str.zfill(width).str[:5].isin(CONNECTICUT_REGIONS).any()
    if regions and counties.intersection(CONNECTICUT_COUNTIES + CONNECTICUT_REGIONS):
        hints.append(CONNECTICUT)
    if any(county[:2] in ("60", "66", "69", "72", "78") for county in counties):
        hints.append(TERRITORIES)
    return hints
