"""From a boundary file and its tables to the frame."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from psuwalk.errors import OFFENDERS_SHOWN, InputError, list_offenders, name_some, plural, raise_faults
from psuwalk.files.cells import Cells, Request
from psuwalk.files.crs import check_has_shapes, with_crs
from psuwalk.files.ids import SEPARATOR, ends_a_part, match_ids, positions_in
from psuwalk.files.reader import collecting, read_cells
from psuwalk.files.totals import check_on_map, find_totals, totals_notes
from psuwalk.files.typed import number_rows
from psuwalk.frame.joining import (
    describe,
    match_table,
    merge_recoded,
    report_unmatched,
    restore_zeros,
    unite_parts,
)
from psuwalk.frame.parts import Part, check_width_known, make_part, names_needed
from psuwalk.frame.polygons import repair_shapes
from psuwalk.frame.variables import (
    OWN_COLUMN,
    Variable,
    base_of,
    check_signs,
    complete_values,
    declared,
    locate,
    read_values,
)
from psuwalk.indexes import plain_index
from psuwalk.notes import Note
from psuwalk.schemas.settings.frame import AreaSource, FrameSettings


@dataclass(frozen=True)
class Frame:
    """The areas, as `psuwalk.schemas.tables.frame.Areas` describes them, and what reading them involved."""

    areas: gpd.GeoDataFrame
    notes: list[Note]


def load_frame(settings: FrameSettings) -> Frame:
    """Read the boundary file, join its tables and repair its polygons.

    Raises one `InputError` with the faults of all the files.
    """
    return _assemble(settings, None)


def frame_from(shapes: gpd.GeoDataFrame, *, id: str | Sequence[str], size: str, **settings: Any) -> Frame:
    """The frame for a GeoDataFrame in memory, which is left as it is.

    The arguments are the fields of `FrameSettings`. A named index counts as a column, and messages count
    rows from 1.
    """
    checked = FrameSettings.model_validate({"path": Path("GeoDataFrame"), "id": id, "size": size, **settings})
    active = shapes.active_geometry_name if isinstance(shapes, gpd.GeoDataFrame) else None
    data = pd.DataFrame(plain_index(shapes)).rename(columns=str)
    data = data.drop(columns=[active, "geometry"], errors="ignore")
    header = list(data.columns)
    if active is not None:
        data = gpd.GeoDataFrame(data, geometry=shapes.geometry.array.copy())
    return _assemble(checked, number_rows(data, "GeoDataFrame", checked, header))


def _assemble(settings: FrameSettings, shapes: Cells | None) -> Frame:
    """Each step goes on with whatever could be read, so that one error holds all the faults."""
    faults: list[str] = []
    notes: list[Note] = []
    files = _read_files(settings, shapes, faults)
    variables = locate(settings, files, faults, notes)
    size = next((variable for variable in variables if variable.role == "size"), None)
    own = {file: [variable for variable in variables if variable.file == file] for file in files}

    parts: dict[int, Part] = {}
    for file, (source, cells) in files.items():
        with collecting(faults):
            parts[file] = make_part(cells, source, "frame.tables" if file else "frame")
            read_values(parts[file], own[file], [*settings.missing_values, *source.missing_values], faults)
    if 0 not in parts:
        for file, part in parts.items():
            _check_rows(part, own[file], faults)
        raise_faults(faults)

    restore_zeros(parts[0], [part for file, part in parts.items() if file])
    repair_shapes(parts[0], faults)
    parts = {file: unite_parts(part, own[file], faults) for file, part in parts.items()}
    parts[0] = _without_totals(parts, size)
    parts[0] = _check_rows(parts[0], own[0], faults)
    matches = {file: match_table(parts[file], parts[0], _amount(own[file])) for file in parts if file}
    parts |= {file: _check_rows(matched.found, own[file], faults) for file, matched in matches.items()}

    joined, rows = _join(parts)
    with collecting(faults):
        notes += complete_values(joined, rows, parts, variables, settings, faults)
    sizes = joined.get(size.key) if size else None
    for file, matched in matches.items():
        if not own[file]:
            notes.append(Note("warning", f"{parts[file].name}: the design uses none of its columns."))
        needed = [variable.key for variable in own[file] if variable.role != "name"]
        incomplete = joined.filter(items=set(needed)).isna().any(axis=1).to_numpy()
        parts[file].notes += report_unmatched(
            matched, parts[0], _amount(own[file]), sizes, incomplete, faults
        )

    areas = _tabulate(parts[0], joined, variables, settings, faults)
    shapeless = _check_shapeless(parts[0], areas["size"], faults)
    raise_faults(faults)
    areas = areas[~shapeless].sort_values("area_id", ignore_index=True)
    if not areas["size"].sum() > 0:
        raise InputError(f'{parts[0].name}: the size, "{settings.size}", is zero in every area.')
    if (areas["domain"] == "all").any() and areas["domain"].nunique() > 1:
        raise InputError(
            f'{parts[0].name}: a domain is called "all", which the results use for all domains together. '
            "Give it another name."
        )
    return Frame(areas, [note for part in parts.values() for note in part.notes] + notes)


def _check_rows(part: Part, variables: Sequence[Variable], faults: list[str]) -> Part:
    """Check a file's signs and ids, and give it one row for each id if they are sound."""
    check_signs(part, variables, faults)
    with collecting(faults):
        raise_faults(part.id_faults())
        return merge_recoded(part, variables)
    return part


def _read_files(
    settings: FrameSettings, shapes: Cells | None, faults: list[str]
) -> dict[int, tuple[AreaSource, Cells]]:
    """The files that can be read, by position: the boundary file is 0."""
    wanted = [name for _, name in declared(settings)]
    files: dict[int, tuple[AreaSource, Cells]] = {}
    with collecting(faults):
        shapes = shapes or read_cells(settings, Request([*names_needed(settings), *wanted], shapes=True))
        check_has_shapes(shapes)
        files[0] = settings, shapes
        files[0] = settings, with_crs(shapes, settings.crs)
    for file, table in enumerate(settings.tables, 1):
        with collecting(faults):
            files[file] = table, read_cells(table, Request([*names_needed(table), *wanted]))
    return files


def _amount(variables: Sequence[Variable]) -> Variable | None:
    """What a table's rows are weighed by: the size if it has that, or else its first count."""
    return next((v for role in ("size", "base", "count") for v in variables if v.role == role), None)


def _without_totals(parts: Mapping[int, Part], size: Variable | None) -> Part:
    """The boundary file without the shapes that total others, such as states among their counties."""
    areas = parts[0]
    amounts = pd.DataFrame(index=areas.ids.index)
    if size and size.file in parts and size.key in parts[size.file].values:
        holder = parts[size.file]
        sizes = holder.values[size.key].array
        if holder is not areas:
            sizes = sizes.take(positions_in(areas.ids, match_ids(holder.ids, areas.ids)), allow_fill=True)
        amounts["size"] = sizes
    totals, covered = check_on_map(find_totals(areas.ids, amounts), areas.cells.data.geometry.to_numpy())
    areas.notes += totals_notes(areas.name, areas.ids, totals, covered)
    areas.filtered_out = pd.concat([areas.filtered_out, areas.ids[totals.proved]])
    return areas.without(totals.proved)


def _join(parts: Mapping[int, Part]) -> tuple[pd.DataFrame, dict[int, np.ndarray]]:
    """Every file's values for the areas, and each area's row in each file (0 if it has none)."""
    areas = parts[0]
    rows = {0: areas.ids.index.to_numpy(np.int64)}
    values = [areas.values]
    for file, table in parts.items():
        if file:
            rows[file] = np.append(table.ids.index.to_numpy(np.int64), 0)[positions_in(areas.ids, table.ids)]
            values.append(table.values.reindex(rows[file]).set_axis(areas.ids.index))
    return pd.concat(values, axis=1), rows


def _tabulate(
    areas: Part,
    joined: pd.DataFrame,
    variables: Sequence[Variable],
    settings: FrameSettings,
    faults: list[str],
) -> gpd.GeoDataFrame:
    """The frame's columns, as far as they could be read."""
    variables = [variable for variable in variables if variable.key in joined]
    roles: dict[str, pd.Series] = {variable.role: joined[variable.key] for variable in variables}
    for role, length in (("boundary", settings.boundary_prefix), ("domain", settings.domain_prefix)):
        if length is not None:
            with collecting(faults):
                roles[role] = _prefixes(areas, length, f"frame.{role}_prefix")
    boundary = roles.get("boundary", roles.get("domain", "all"))
    columns = {
        "area_id": areas.ids,
        "name": roles.get("name", areas.ids).fillna(areas.ids),
        "boundary": boundary,
        "domain": roles.get("domain", boundary),
        "size": roles.get("size", np.nan),
    }
    for variable in sorted(variables, key=lambda variable: variable.role == "category"):
        if variable.role in OWN_COLUMN and variable.name not in columns:
            columns[variable.name] = joined[variable.key]
            if variable.rate and (base := base_of(variable, variables)):
                columns[variable.name] = joined[variable.key] * joined[base.key] / variable.rate.per
    columns.pop("geometry", None)
    table = gpd.GeoDataFrame(pd.DataFrame(columns), geometry=areas.cells.data.geometry.array)
    if "boundary" in roles and "domain" in roles:
        faults += _straddlers(table, areas.name)
    return table


def _prefixes(areas: Part, length: int, purpose: str) -> pd.Series:
    check_width_known(areas, purpose)
    lengths = areas.ids.str.len()
    if (lengths < length).any():
        short = name_some(areas.ids[lengths < length])
        raise InputError(f"{areas.name}: {purpose} is {length}, but some ids are shorter than that: {short}.")
    parted = ends_a_part(areas.ids, length)
    if parted.any() and (cut := ~parted & areas.ids.str[length:].str.contains(SEPARATOR)).any():
        raise InputError(
            f"{areas.name}: {purpose} is {length}, which ends at a separator in {areas.ids[parted].iloc[0]} "
            f"but cuts a part in two in {name_some(areas.ids[cut])}.\n"
            f"Put the part in a column of its own, and name that as {purpose.removesuffix('_prefix')}."
        )
    return areas.ids.str[:length]


def _straddlers(areas: pd.DataFrame, file: str) -> list[str]:
    pairs = areas[["boundary", "domain"]].dropna().drop_duplicates().sort_values(["boundary", "domain"])
    domains = pairs[pairs["boundary"].duplicated(keep=False)].groupby("boundary")["domain"].agg(list)
    if domains.empty:
        return []
    offenders = [
        f"{boundary}: {name_some(names)}" for boundary, names in domains.head(OFFENDERS_SHOWN).items()
    ]
    return [
        f"{file}: a boundary must lie in one domain, but that fails for {len(domains):,}:\n"
        f"{list_offenders(offenders, len(domains))}\n"
        "Use the domain as the boundary, or a column that nests in it."
    ]


def _check_shapeless(areas: Part, sizes: pd.Series, faults: list[str]) -> np.ndarray:
    """The areas with no shape, which can be left out only if they have no size either."""
    shapes = areas.cells.data.geometry.to_numpy()
    shapeless = shapely.is_missing(shapes) | shapely.is_empty(shapes)
    if (lost := shapeless & (sizes > 0).to_numpy()).any():
        faults.append(
            f"{areas.name}: there is no shape, or one with no area, in {plural(int(lost.sum()), 'row')}"
            f"{describe(areas, lost, sizes, sizes.sum(), 'the size')}\n"
            "Mend the shapes, add these areas to others with frame.recode, or leave them out with frame.drop."
        )
    elif shapeless.any():
        message = f"left out {plural(int(shapeless.sum()), 'area')} with no shape and no size"
        areas.notes.append(Note("note", f"{areas.name}: {message}: {name_some(areas.ids[shapeless])}."))
    return shapeless
