"""Checking a table of units against the settings, and splitting it into domains."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from psuwalk.adjacency.graph import Graph
from psuwalk.errors import InputError, list_offenders, plural, raise_faults, suggest
from psuwalk.schemas.settings.stratification import StratificationSettings
from psuwalk.stratification.arrays import Flags, Floats, Integers
from psuwalk.stratification.domain import Domain, renumber
from psuwalk.stratification.problem import per_variable

COORDINATES = ["longitude", "latitude"]


class Population:
    """The units sorted by id, and each domain's rows among them. Bad input is refused here."""

    def __init__(
        self,
        table: pd.DataFrame,
        settings: StratificationSettings,
        *,
        id: str,
        size: str | None,
        domain: str | None,
        graph: Graph | None,
        equal_probability: bool,
    ) -> None:
        located = graph is not None or not settings.variables
        texts = [name for name in (id, domain, *settings.category_columns) if name is not None]
        numbers = [name for name in (size, *settings.number_columns) if name is not None]
        if located and not set(COORDINATES) <= set(table.columns):
            raise InputError(
                "Contiguous strata, and strata without variables, need the columns longitude and latitude."
            )
        _check_columns(table, texts, numbers + COORDINATES * located)
        ids = table[id].astype("str")
        order = ids.argsort().to_numpy()
        self.table, self.settings = table, settings
        self._order = order
        self.ids = pd.Index(ids.array.take(order))
        self.size = self._numbers(size) if size else np.ones(len(table))
        raise_faults(list(self._faults(id, size, texts, numbers + COORDINATES * located)))

        codes, names = (
            pd.factorize(self.texts(domain), sort=True) if domain else (np.zeros(len(ids), int), ["all"])
        )
        self.rows: list[Integers] = np.split(
            np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1]
        )
        neighbours = None if graph is None else graph.subgraph(self.ids).matrix
        values, models = self._variables()
        cost = self._numbers(settings.cost) if settings.cost else np.ones(len(ids))
        take_all, (cells, start) = self._take_all(), self._groups()
        positions = self._positions() if set(COORDINATES) <= set(table.columns) and located else None
        self.domains = []
        for name, rows in zip(names, self.rows, strict=True):
            own_values, own_models = (values, models) if len(names) == 1 else (values[rows], models[rows])
            # A variable that is zero throughout a domain is estimated there without error.
            present = own_values.any(axis=0)
            variables = [variable for variable, kept in zip(settings.variables, present, strict=True) if kept]
            if not present.all():
                own_values, own_models = own_values[:, present], own_models[:, present]
            self.domains.append(
                Domain(
                    name=name,
                    variables=variables,
                    totals=own_values.sum(axis=0),
                    targets=per_variable(settings.cv, variables, np.inf),
                    equal_probability=equal_probability,
                    values=own_values,
                    model_variances=own_models,
                    size=self.size[rows],
                    cost=cost[rows],
                    take_all=take_all[rows],
                    cells=renumber(cells[rows]),
                    start=None if start is None else renumber(start[rows]),
                    positions=None if positions is None else positions[rows],
                    neighbours=None if neighbours is None else neighbours[rows][:, rows],
                )
            )
        raise_faults(list(self._domain_faults()))

    def texts(self, column: str) -> pd.Series:
        """A column as text, in the order of the ids."""
        return self.table[column].astype("str").iloc[self._order]

    def _numbers(self, column: str) -> Floats:
        return self.table[column].to_numpy(dtype=np.float64, na_value=np.nan)[self._order]

    def _faults(self, id: str, size: str | None, texts: list[str], numbers: list[str]) -> Iterator[str]:
        settings = self.settings

        def fault(column: str, rule: str, broken: Flags) -> Iterator[str]:
            if broken.any():
                rows = np.flatnonzero(broken)
                shown = [f"{self.ids[row]}: {self.table[column].iloc[self._order[row]]}" for row in rows[:10]]
                yield (
                    f'Column "{column}" must {rule}, but fails for {plural(len(rows), "unit")}:\n'
                    f"{list_offenders(shown, len(rows))}"
                )

        yield from fault(id, "not repeat", self.ids.duplicated())
        for column in dict.fromkeys(texts):
            yield from fault(column, "have a value", self.table[column].isna().to_numpy()[self._order])
        for column in dict.fromkeys(numbers):
            if not np.isfinite(self.table[column].to_numpy(dtype=np.float64, na_value=np.nan)).all():
                yield from fault(column, "be a finite number", ~np.isfinite(self._numbers(column)))
        modelled = [
            model.column or (name if model.gamma else None) for name, model in settings.models.items()
        ]
        for column in filter(None, dict.fromkeys([size, *modelled])):
            yield from fault(column, "not be negative", self._numbers(column) < 0)
        if settings.cost:
            yield from fault(settings.cost, "be above zero", self._numbers(settings.cost) <= 0)
        if unknown := [name for name in settings.take_all if name not in self.ids]:
            yield f"take_all names {plural(len(unknown), 'id')} that no unit has:\n{list_offenders(unknown)}"

    def _domain_faults(self) -> Iterator[str]:
        settings = self.settings
        for variable in settings.variables:
            cancelled = [domain.name for domain in self.domains if _cancels(domain, variable)]
            if cancelled or not any(variable in domain.variables for domain in self.domains):
                where = f" in {', '.join(cancelled[:10])}" if cancelled and len(self.domains) > 1 else ""
                yield (
                    f'Variable "{variable}" totals zero{where}, so it has no CV. '
                    "Leave it out, or use a variable whose total is not zero."
                )
        if not any(domain.reachable for domain in self.domains):
            yield "Every unit has size zero, so none can be sampled."
        crowded = [
            f"{domain.name}: {cells}"
            for domain in self.domains
            if settings.strata and (cells := domain.cells.max() + 1) > settings.strata
        ]
        if crowded:
            yield (
                f"strata = {settings.strata} is fewer than the combinations of separate_by in:\n"
                f"{list_offenders(crowded)}\nEach needs a stratum: raise strata, or separate by less."
            )

    def _variables(self) -> tuple[Floats, Floats]:
        """The expected outcomes and their model variances."""
        values = np.zeros((len(self.ids), len(self.settings.variables)), order="F")
        variances = np.zeros(values.shape, order="F")
        for position, name in enumerate(self.settings.variables):
            values[:, position] = x = self._numbers(name)
            if model := self.settings.models.get(name):
                values[:, position] *= model.slope
                variances[:, position] = (
                    self._numbers(model.column) if model.column else (model.sigma * x**model.gamma) ** 2
                )
        return values, variances

    def _take_all(self) -> Flags:
        taken = self.ids.isin(self.settings.take_all)
        for column, least in self.settings.take_all_from.items():
            taken = taken | (self._numbers(column) >= least)
        return taken

    def _groups(self) -> tuple[Integers, Integers | None]:
        """The cells, and the user's strata, which are divided where they cross a cell."""

        def crossed(groups: Integers, column: str) -> Integers:
            codes, names = pd.factorize(self.texts(column), sort=True)
            return np.unique(groups * len(names) + codes, return_inverse=True)[1]

        cells = np.zeros(len(self.ids), dtype=np.int64)
        for column in self.settings.separate_by:
            cells = crossed(cells, column)
        if self.settings.start is None:
            return cells, None
        start = crossed(cells, self.settings.start)
        return start if self.settings.keep_strata else cells, start

    def _positions(self) -> Floats:
        x, y = (np.radians(self._numbers(column)) for column in COORDINATES)
        return np.c_[np.cos(y) * np.cos(x), np.cos(y) * np.sin(x), np.sin(y)]


def _cancels(domain: Domain, variable: str) -> bool:
    if variable not in domain.variables:
        return False
    position = domain.variables.index(variable)
    return bool(abs(domain.totals[position]) <= 1e-12 * np.abs(domain.values[:, position]).sum())


def _check_columns(table: pd.DataFrame, texts: list[str], numbers: list[str]) -> None:
    faults = [] if len(table) else ["There are no units to stratify."]
    for name in dict.fromkeys(texts + numbers):
        if name not in table.columns:
            faults.append(f'The units have no column "{name}".{suggest(name, table.columns)}')
        elif name in numbers and not pd.api.types.is_numeric_dtype(table[name]):
            faults.append(f'Column "{name}" must hold numbers. A category can be used under separate_by.')
    raise_faults(faults)
