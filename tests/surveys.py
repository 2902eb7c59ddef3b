"""A small invented survey on disk, and the commands that tests run on it."""

import contextlib
import io
import json
import shutil

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from psuwalk.cli import main
from psuwalk.cli.app import ISSUING

DESIGN = """\
name = "Two regions"
seed = 7

[frame]
path = "districts.geojson"
id = "code"
size = "people"
boundary = "region"
counts = ["poor", "cases"]
tables = [{ path = "counts.csv", id = "code" }]

[formation]
min_size = 1500

[stratification]
n = 13
variables = ["poor"]

[draw]
first_year = 2030
years = 4

[estimation]
window = 3
rehearsal = { outcomes = { cases = "cases" } }

[compare]
outcomes = ["cases"]
replicates = 200
"""
STAGES = ["frame", "graph", "psus", "strata", "transitions", "sample", "estimates", "report"]


def districts():
    """Six rows of twelve squares in central Europe, the west half one region and the east another."""
    row, column = np.divmod(np.arange(72), 12)
    x, y = 10 + column / 8, 50 + row / 8
    return gpd.GeoDataFrame(
        {"code": [f"D{number:02d}" for number in range(72)], "region": np.where(column < 6, "west", "east")},
        geometry=shapely.box(x, y, x + 1 / 8, y + 1 / 8),
        crs=4326,
    )


def counts():
    """District D14 is a city, large enough to be a certainty PSU."""
    random = np.random.default_rng(1)
    people = random.integers(800, 5000, 72)
    people[14] = 40_000
    rates = {"poor": random.uniform(0.05, 0.3, 72), "cases": random.uniform(0.01, 0.03, 72)}
    return districts()[["code"]].assign(
        people=people, **{k: (people * v).astype(int) for k, v in rates.items()}
    )


def invoke(*arguments):
    """`psuwalk ...` in this process: status, standard output, standard error."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = main([str(argument) for argument in arguments])
    return status, out.getvalue(), err.getvalue()


class Survey:
    def __init__(self, folder):
        self.folder = folder
        self.design = folder / "design.toml"
        self.workspace = folder / "workspace"

    @classmethod
    def write(cls, folder):
        folder.mkdir(exist_ok=True)
        districts().to_file(folder / "districts.geojson")
        counts().to_csv(folder / "counts.csv", index=False)
        (folder / "design.toml").write_text(DESIGN)
        return cls(folder)

    def copy(self, folder):
        return Survey(shutil.copytree(self.folder, folder))

    def append(self, text):
        self.design.write_text(f"{self.design.read_text()}\n{text}\n")

    def add_blocks(self):
        """Cut each district into eight strips, and draw segments from them."""
        blocks = districts().loc[np.repeat(range(72), 8)].reset_index(drop=True)
        west, south, _, north = blocks.bounds.to_numpy().T
        strip = np.tile(np.arange(8), 72)
        blocks.geometry = shapely.box(west + strip / 64, south, west + (strip + 1) / 64, north)
        blocks.assign(
            code=blocks["code"] + "-" + strip.astype(str),
            homes=np.repeat(counts()["people"].to_numpy() // 16, 8),
        ).to_parquet(self.folder / "blocks.parquet")
        self.append(
            "[segments]\nsegments_per_psu = 2\nhouseholds = 200\n"
            'frame = { path = "blocks.parquet", id = "code", size = "homes" }'
        )

    def drift(self, spread, seed=2):
        table = counts()
        table["people"] = (table["people"] * np.random.default_rng(seed).lognormal(0, spread, 72)).astype(int)
        table.to_csv(self.folder / "counts.csv", index=False)

    def arguments(self, name, *options):
        design = [self.design] if name in ("run", "compare", "deploy", *ISSUING) else []
        return [str(argument) for argument in (name, *design, *options, "--workspace", self.workspace)]

    def attempt(self, name, *options):
        return invoke(*self.arguments(name, *options))

    def do(self, name, *options):
        """The JSON of a command that must succeed."""
        status, out, err = self.attempt(name, *options, "--json")
        assert status == 0, out + err
        return json.loads(out)

    def table(self, run, name):
        return pd.read_parquet(self.workspace / "runs" / run["run_id"] / f"{name}.parquet")

    def manifest(self, run):
        return self.do("show", run["run_id"])

    def notes(self, run):
        return "\n".join(note["message"] for note in self.manifest(run)["notes"])

    def artifact(self, run, name):
        return self.workspace / "artifacts" / self.manifest(run)["tables"][name]

    def ledger(self):
        return [(entry["year"], entry["version"], entry["action"]) for entry in self.do("history")["ledger"]]


def computed(run):
    return [name for name, outcome in run["stages"].items() if outcome == "computed"]
