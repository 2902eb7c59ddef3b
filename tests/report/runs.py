"""The tables of a run, made with the library alone, and a plain reading of the report that they give."""

from dataclasses import dataclass, field
from functools import cached_property
from html.parser import HTMLParser

import numpy as np
import pandas as pd

from psuwalk.adjacency import build_graph
from psuwalk.comparison import compare_at_equal_cost, compare_schemes
from psuwalk.estimation import estimate_survey, rehearse
from psuwalk.formation import form_units
from psuwalk.parallel import in_turn
from psuwalk.report.page import render_body
from psuwalk.schemas.settings.design import Design
from psuwalk.stratification import design_strata
from psuwalk.walk import draw_sample
from psuwalk.walk.planning import plan_for
from psuwalk.workspace.manifest import Manifest
from tests.maps import grid_areas

SETTINGS = {
    "name": "Two regions",
    "frame": {"path": "districts.gpkg", "id": "code", "size": "people"},
    "formation": {"min_size": 1500},
    "stratification": {"n": 13, "variables": ["poor"], "effort": 0.2},
    "draw": {"first_year": 2030, "years": 4},
    "estimation": {"window": 3, "rehearsal": {"outcomes": {"cases": "cases"}}},
    "compare": {"outcomes": ["cases", "poor"], "replicates": 100},
}


def with_counts(areas):
    random = np.random.default_rng(2)
    rates = {"poor": random.uniform(0.05, 0.3, len(areas)), "cases": random.uniform(0.01, 0.03, len(areas))}
    return areas.assign(**{name: (areas["size"] * rate).round() for name, rate in rates.items()})


def districts(west="west", east="east"):
    """Six rows of twelve squares in two domains. Area 0014, in the west, is a city."""
    sizes = np.random.default_rng(1).integers(800, 5000, 72)
    sizes[14] = 40_000
    region = np.where(np.arange(72) % 12 < 6, west, east)
    return with_counts(grid_areas(6, 12, sizes).assign(boundary=region, domain=region))


@dataclass
class Run:
    design: Design
    tables: dict
    graph: object
    plan: object
    notes: list = field(default_factory=list)
    kept: tuple = ()

    @cached_property
    def html(self):
        return render_body(self.design, self.tables, self.notes, kept=self.kept)

    def read(self):
        return Reading(self.html)


def plan_run(areas=None, **changes):
    """As far as the transitions. A section of `changes` is laid over that of SETTINGS."""
    areas = districts() if areas is None else areas
    sections = {k: SETTINGS.get(k, {}) | v if isinstance(v, dict) else v for k, v in changes.items()}
    design = Design.model_validate(SETTINGS | sections)
    walks = design.draw.scheme == "walk"
    area_graph = build_graph(areas).graph
    formed = form_units(areas, area_graph, design.formation)
    graph = area_graph.contract(formed.assignment.set_index("area_id")["unit_id"])
    strata = design_strata(
        formed.units,
        graph,
        design.stratification,
        seed=design.seed,
        walkable=walks,
        equal_probability=design.draw.method == "simple_random",
    )
    psus = formed.units.merge(strata.psus.drop(columns=["domain", "size"]), on="unit_id")
    plan = plan_for(psus, graph, design.walk, design.draw, in_turn)
    tables = {
        "assignment": formed.assignment,
        "formation": formed.comparison,
        "psus": psus,
        "strata": strata.strata,
        "precision": strata.precision,
        "trace": strata.trace,
        "diagnostics": plan.diagnostics,
    }
    stages = {"psus": formed, "strata": strata, "transitions": plan}
    notes = [(name, note) for name, stage in stages.items() for note in stage.notes]
    return Run(design, tables, graph, plan, notes)


def draw_run(areas=None, **changes):
    run = plan_run(areas, **changes)
    design, tables = run.design, run.tables
    sample = tables["sample"] = draw_sample(run.plan, design.draw, seed=design.seed)
    if design.estimation.responses:
        result = estimate_survey(responses(sample), sample, tables["strata"], design.estimation, seed=1)
    else:
        result = rehearse(tables["psus"], sample, tables["strata"], design.estimation)
    tables["estimates"] = result.estimates
    return run


def compare_run(areas=None, **changes):
    run = plan_run(areas, **changes)
    design = run.design
    tables = run.tables["psus"], run.tables["strata"], run.graph, run.plan
    shared = {name: getattr(design, name) for name in ("stratification", "walk", "draw", "seed")}
    compared = compare_schemes(*tables, **shared, settings=design.compare)
    spent = compare_at_equal_cost(
        *tables, **shared, settings=design.compare, costs=design.costs, households=design.households
    )
    run.tables |= {
        "comparison": compared.summary,
        "comparison_precision": compared.precision,
        "comparison_fieldwork": compared.fieldwork,
        "equal_cost": spent.summary,
        "equal_cost_precision": spent.precision,
    }
    return run


def responses(sample, each=20):
    """Few of the respondents are old, so the proportions among them are suppressed."""
    rows = sample.loc[sample.index.repeat(each), ["year", "unit_id"]].reset_index(drop=True)
    random, n = np.random.default_rng(3), len(rows)
    return rows.assign(
        within=50.0,
        smokes=(random.random(n) < 0.3).astype(int),
        income=random.lognormal(10, 0.5, n).round(),
        age=pd.array(random.choice(["young", "old"], n, p=[0.97, 0.03]), dtype="str"),
    )


def manifest(**changes):
    stage = {
        "task": "",
        "outcome": "cached",
        "seconds": 0.2,
        "key": "k" * 64,
        "inputs": {},
        "settings": {},
        "code": {},
    }
    return Manifest(
        run_id="20300115-060000-000-ab12",
        command="run",
        user="operator",
        process={"host": "here", "pid": 1, "started": 0},
        started="2030-01-15T06:00:00+00:00",
        versions={"psuwalk": "0.1.0"},
        seed=1,
        design={},
        inputs={"frame.path": {"source": "", "copy_path": "", "files": {"districts.gpkg": "d" * 64}}},
        stages={"frame": stage},
        **changes,
    )


class Reading(HTMLParser):
    """`text[page][section]` is a section's words, and `tables[page][caption]` a table's rows of cells.

    The page is "" outside the domains' templates.
    """

    def __init__(self, html):
        super().__init__()
        self.text, self.tables, self.tags = {"": {"": ""}}, {"": {}}, []
        self._page, self._section, self._rows, self._in = "", "", None, None
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        attributes = dict(attributes)
        self.tags.append((tag, attributes))
        if tag == "template":
            self._page = attributes["data-page"].removeprefix("domain-")
            self.text[self._page], self.tables[self._page] = {}, {}
        elif tag == "section":
            self._section = attributes["id"]
        elif tag == "table":
            self._rows = []
        elif tag == "tr":
            self._rows.append([])
        elif tag in ("td", "th"):
            self._rows[-1].append("")
        if tag in ("caption", "td", "th", "script", "style") or self._in == "caption":
            self._in = tag

    def handle_endtag(self, tag):
        if tag in ("table", "caption", "script", "style"):
            self._in = None

    def handle_data(self, data):
        if self._in == "caption":
            self.tables[self._page][data.strip()] = self._rows
        elif self._in in ("td", "th") and self._rows[-1]:
            self._rows[-1][-1] += data.strip()
        if self._in not in ("script", "style") and data.strip():
            words = self.text[self._page]
            words[self._section] = f"{words.get(self._section, '')} {' '.join(data.split())}"

    def section(self, name, page=""):
        return self.text[page][name]

    def table(self, caption, page=""):
        header, *rows = self.tables[page][caption]
        return pd.DataFrame(rows, columns=header)
