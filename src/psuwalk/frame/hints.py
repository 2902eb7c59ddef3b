"""What is known about US county codes that are in one vintage of files and not in another."""

import pandas as pd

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


def find_hints(unmatched: pd.Series, everything: pd.Series) -> list[str]:
    """The known causes for ids that are on one side of a join only. `everything` has both sides' ids."""
    widths = everything[everything.str.isdecimal()].str.len()
    width = next((width for width in CENSUS_WIDTHS if widths.max() in (width - 1, width)), None)
    if width is None:
        return []
    counties = set(unmatched.str.zfill(width).str[:5].unique())
    hints = [hint for codes, hint in HINTS.items() if counties.intersection(codes)]
    regions = everything.str.zfill(width).str[:5].isin(CONNECTICUT_REGIONS).any()
    if regions and counties.intersection(CONNECTICUT_COUNTIES + CONNECTICUT_REGIONS):
        hints.append(CONNECTICUT)
    if any(county[:2] in ("60", "66", "69", "72", "78") for county in counties):
        hints.append(TERRITORIES)
    return hints
