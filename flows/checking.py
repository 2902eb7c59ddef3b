"""Checking a design against its input files, short of running it."""

from collections.abc import Iterator

import pandas as pd

from psuwalk.adjacency import build_graph
from psuwalk.adjacency.links_file import read_links
from psuwalk.errors import InputError, name_some, plural, raise_faults, suggest
from psuwalk.estimation.step1_answers.files import read_inputs
from psuwalk.files.reader import collecting
from psuwalk.formation.assignment_file import read_assignment
from psuwalk.formation.checks import check_inputs
from psuwalk.frame import load_frame
from psuwalk.notes import Note
from psuwalk.precision.checking import domain_faults
from psuwalk.schemas.settings.design import Design
from psuwalk.schemas.tables.formation import Units
from psuwalk.workspace.inputs import digest_input, map_paths


def check_design(design: Design) -> tuple[str, list[Note]]:
    """A sentence on the frame, and the notes on reading. Every fault found is raised in one error."""
    faults: list[str] = []
    notes: list[Note] = []
    map_paths(design, collecting(faults)(digest_input))
    raise_faults(faults)
    areas = None
    with collecting(faults):
        frame = load_frame(design.frame)
        areas = frame.areas
        notes += frame.notes
    if design.segments:
        with collecting(faults):
            notes += load_frame(design.segments.frame).notes
    if design.estimation.responses:
        with collecting(faults):
            notes += read_inputs(design.estimation, segmented=design.segments is not None).notes
    if areas is None:
        raise InputError("\n\n".join(faults))
    with collecting(faults):
        links = read_links(design.adjacency.file, areas["area_id"]) if design.adjacency.file else None
        adjacency = build_graph(areas, design.adjacency, supplied=links.data if links else None)
        notes += [*(links.notes if links else []), *adjacency.notes]
    with collecting(faults):
        source = design.formation.assignment
        check_inputs(
            areas, design.formation, read_assignment(source, areas["area_id"]).data if source else None
        )
    raise_faults(
        [
            *faults,
            *_unknown_columns(design, areas),
            *_unknown_names(design, areas),
            *domain_faults(design, sorted(set(areas["domain"]))),
            *_sample_faults(design, areas),
        ]
    )
    domains = plural(areas["domain"].nunique(), "domain")
    return (
        f"{plural(len(areas), 'area')} in {domains}, with a total size of {areas['size'].sum():,.0f}.",
        notes,
    )


def _unknown_columns(design: Design, areas: pd.DataFrame) -> Iterator[str]:
    known = [*areas.columns.drop(["area_id", "geometry"]), *Units.to_schema().columns]
    text = set(areas.select_dtypes("str")) | {"unit_id"}
    rehearsal = design.estimation.rehearsal
    count = design.households.count if design.households else None
    counts = "frame.counts or frame.rates"
    wanted: list[tuple[str, list[str], str]] = [
        ("stratification", design.stratification.number_columns, counts),
        ("stratification", design.stratification.category_columns, "frame.categories"),
        ("households.count", [count] if count else [], counts),
        *(
            (f"precision.indicators.{name}", list(filter(None, [one.count, one.base])), counts)
            for name, one in design.precision.indicators.items()
        ),
        ("walk.variables", design.walk.variables, counts),
        ("estimation.rehearsal", [*rehearsal.outcomes.values(), rehearsal.base] if rehearsal else [], counts),
        ("compare.outcomes", list(design.compare.outcomes.values()), counts),
    ]
    years = range(design.draw.first_year, design.draw.first_year + design.draw.years)
    for setting, names, place in wanted:
        for name in names:
            spellings = [name.replace("{year}", str(year)) for year in years]
            if not set(spellings) & set(known):
                yield (
                    f'{setting} names "{spellings[0]}", which is not declared. List it under {place}.'
                    + suggest(spellings[0], known)
                )
            elif place == counts and name in text:
                yield f'{setting} names "{name}", which holds text. It takes columns listed under {place}.'


def _unknown_names(design: Design, areas: pd.DataFrame) -> Iterator[str]:
    """A PSU has the id of one of its areas, unless the user has named the PSUs."""
    settings, domains = design.stratification, areas["domain"].unique()
    for name in settings.n_per_domain if isinstance(settings.n_per_domain, dict) else ():
        if name not in domains:
            yield f'stratification.n_per_domain names "{name}", which is not a domain.' + suggest(
                name, domains
            )
    unknown = sorted(set(settings.take_all) - set(areas["area_id"]))
    if unknown and not design.formation.assignment:
        yield f"stratification.take_all names ids that no area has: {name_some(unknown)}."


def _sample_faults(design: Design, areas: pd.DataFrame) -> Iterator[str]:
    """Only what shows before PSUs are formed. A boundary cannot form more than its size and areas allow."""
    sizes = areas.groupby("boundary")["size"]
    most = sizes.size()
    if design.formation.min_size and not design.formation.assignment:
        largest = areas["size"].clip(upper=design.formation.min_size).groupby(areas["boundary"]).sum()
        most = (largest / design.formation.min_size + 1e-9).astype(int).clip(lower=1)
    if design.stratification.n and design.stratification.n > most.sum():
        yield (
            f"stratification.n is {design.stratification.n:,}, but the frame can form at most "
            f"{plural(int(most.sum()), 'PSU')}. Lower it, or lower formation.min_size."
        )
    domains = areas.loc[areas["size"] > 0, "domain"].nunique()
    if design.stratification.n and design.stratification.n < domains:
        yield (
            f"stratification.n is {design.stratification.n:,}, too few to sample each of {domains:,} "
            "domains. Raise it, or name fewer domains with frame.domain."
        )
