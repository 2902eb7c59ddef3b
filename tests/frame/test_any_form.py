"""A generated frame, saved in random combinations of forms, gives the clean ids and sizes or a refusal."""

import csv
import io
import json
from contextlib import suppress
from random import Random

import geopandas as gpd
import pytest
import shapely

from psuwalk import FrameSettings, InputError, load_frame, read_table
from psuwalk.files import match_ids
from tests.files.writers import write_xlsx

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

# How a region and an area within it are coded.
CODES = [
    ("{0:02d}000", "{0:02d}{1:03d}"),
    ("AB{0}", "AB{0}{1}"),
    ("{0}", "{0}.{1}0"),
    ("{0}0", "{0}{1}"),
    ("Região {0}", "Vila {1} de {0}"),
]
DRIVERS = {"gpkg": "GPKG", "shp": "ESRI Shapefile", "fgb": "FlatGeobuf", "gml": "GML", "kml": "LIBKML"}


def generate(random):
    """The areas and the regions, each as {id: (size, shape)}. Small sizes add up by chance."""
    region_code, area_code = random.choice(CODES)
    largest = random.choice([4, 900, 30_000, 3_000_000])
    areas, regions = {}, {}
    for region in range(1, random.randint(2, 4)):
        count = random.randint(2 if region == 1 else 1, 4)
        sizes = [random.randint(1, largest) for _ in range(count)]
        for area, size in enumerate(sizes, 1):
            areas[area_code.format(region, area)] = size, shapely.box(area, region, area + 1, region + 1)
        regions[region_code.format(region)] = sum(sizes), shapely.box(1, region, count + 1, region + 1)
    return areas, regions


def save_map(random, folder, areas):
    """The settings of a boundary file with the column code."""
    rows = [(code, shape) for code, (_, shape) in areas.items()]
    settings = {"id": "code"}
    if random.random() < 0.2:
        code, shape = rows.pop()
        west, south, east, north = shape.bounds
        halves = (shapely.box(west, south, west + 0.5, north), shapely.box(west + 0.5, south, east, north))
        rows += [(code, half) for half in halves]
        settings["unite_rows"] = random.choice(["same", "sum", None])
    random.shuffle(rows)
    form = random.choice([*DRIVERS, "geojson", "parquet", "csv"])
    path = folder / f"map.{form}"
    shapes = gpd.GeoDataFrame(rows, columns=["code", "geometry"], crs=4326)
    if form == "geojson":
        collection = json.loads(shapes.to_json(drop_id=True))
        if random.random() < 0.5:
            settings["id"] = "id"
            for feature in collection["features"]:
                code = feature["properties"].pop("code")
                feature["id"] = int(code) if code.isdecimal() and code[0] != "0" else code
        path.write_text(json.dumps(collection))
    elif form == "parquet":
        shapes.set_index("code").to_parquet(path)
    elif form == "csv":
        shapes.to_wkt().to_csv(path, index=False)
        settings["crs"] = "EPSG:4326"
    else:
        shapes.to_file(path, driver=DRIVERS[form])
        path.with_suffix(".cpg").unlink(missing_ok=True)
    return settings | {"path": path}


def save_table(random, folder, areas, regions):
    """The settings of a table of sizes, the name to ask for, and whether a size has been withheld."""

    def chance(share):
        return random.random() < share

    sizes = {code: size for code, (size, _) in areas.items()}
    if chance(0.4):
        sizes = dict(sorted((sizes | {code: size for code, (size, _) in regions.items()}).items()))
    if chance(0.4):
        whole = {random.choice(["Total", "Insgesamt", "Kokku", "00000"]): sum(s for s, _ in areas.values())}
        sizes = sizes | whole if chance(0.5) else whole | sizes
    form = random.choice(["xlsx", ",", ";", "\t"])
    group, decimal = random.choice([("", "."), ("", ","), (",", "."), (".", ","), (" ", ",")])
    flag, with_share = random.choice(["", "", " p"]), chance(0.5)
    # Between commas, 3.540 alone is a decimal number by any convention.
    group = "" if (form, group) == (",", ".") else group

    def spell(number):
        return number if form == "xlsx" and not flag else f"{number:,}".replace(",", group) + flag

    rows = [
        [code, spell(size // 2), spell(size - size // 2), spell(size), f"0{decimal}5" if with_share else "x"]
        for code, size in sizes.items()
    ]
    if chance(0.3):
        rows = [[int(code) if code.isdecimal() else code, *rest] for code, *rest in rows]
    if withheld := chance(0.15):
        row = random.choice([0, -1])
        withheld = list(sizes)[row] in areas
        rows[row][1:] = random.choice(
            [["[c]", "[x]", "[c]", ""], ["geheim", "entfällt", "geheim", ""], [""] * 4]
        )
    id, size, header = random.choice(
        [
            ("code", "pop", [["CODE", "men", "women", " Pop", "share"]]),
            ("column 1", "pop", [["", "men", "women", "pop", "share"]]),
            (
                "code",
                "pop",
                [["code", "m", "f", "pop", "share"], ["#adm+code", "#m", "#f", "#population", ""]],
            ),
            (
                "code",
                "pop",
                [["code", "m", "f", "pop", "share"], ["Area", "Men", "Women", "Population", "%"]],
            ),
            *(
                ("code", name, header)
                for name in ("People", "People Both", "Both")
                for header in (
                    [["code", "People", "", "", "share"], ["", "Men", "Women", "Both", ""]],
                    [["", "People", "", "", ""], ["code", "Men", "Women", "Both", "share"]],
                )
            ),
        ]
    )
    title = random.choice([[], [["Census of 2020"], []]])
    footer = random.choice([[], [[], ["Source: a census"]], [["_____"], ["© An office, 2024"]]])
    rows = [*title, *header, *rows, *footer]
    if form == "xlsx":
        path = write_xlsx(folder / "table.xlsx", Data=rows)
    else:
        csv.writer(text := io.StringIO(), delimiter=form).writerows(rows)
        encoding = random.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])
        (path := folder / "table.csv").write_bytes(text.getvalue().encode(encoding))
    return {"path": path, "id": id}, size, withheld


def outcome(seed, folder):
    random = Random(seed)
    areas, regions = generate(random)
    table, size, withheld = save_table(random, folder, areas, regions)
    settings = FrameSettings(**save_map(random, folder, areas), size=size, tables=[table])
    clean = {code: size for code, (size, _) in areas.items()}
    with suppress(InputError):  # With no map to go by, a total that is not proved stays.
        alone = read_table(table["path"], key=table["id"], numbers=[size]).data
        found = dict(zip(match_ids(alone[table["id"]], clean), alone[size], strict=True))
        assert not withheld and clean.items() <= found.items(), seed
    try:
        frame = load_frame(settings)
    except InputError as refusal:
        return str(refusal)
    assert not withheld, seed
    found = dict(frame.areas[["area_id", "size"]].to_numpy())
    assert found == clean, seed
    return None


def test_a_frame_in_any_form_is_read_right_or_refused(tmp_path_factory):
    refusals = [outcome(seed, tmp_path_factory.mktemp("form")) for seed in range(80)]
    assert 35 < refusals.count(None) < 80
