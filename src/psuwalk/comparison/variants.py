"""The designs that are compared: the one given under each scheme, and those made from it."""

from dataclasses import dataclass

import pandas as pd

from psuwalk.adjacency.graph import Graph
from psuwalk.errors import InputError
from psuwalk.notes import Note
from psuwalk.parallel import Mapper
from psuwalk.schemas.settings.comparison import CompareSettings
from psuwalk.schemas.settings.stratification import StratificationSettings
from psuwalk.schemas.settings.walk import DrawSettings, Scheme, WalkSettings
from psuwalk.stratification import design_strata
from psuwalk.walk import Plan, plan_walk

# The settings that fix the sample size or the number and extent of strata, which a deeper design replaces.
SHAPING = (
    *("n", "budget", "cv", "penalty", "strata", "start", "contiguous"),
    *("min_units", "max_units", "min_size", "max_size", "size_per_strand"),
)


@dataclass(frozen=True)
class Variant:
    """A design that can be drawn, under the name that it has in the tables."""

    name: str
    strata: pd.DataFrame
    plan: Plan
    draw: DrawSettings


@dataclass(frozen=True)
class Design:
    """The design under study, with all it takes to vary it."""

    psus: pd.DataFrame
    strata: pd.DataFrame
    graph: Graph
    plan: Plan
    stratification: StratificationSettings
    walk: WalkSettings
    draw: DrawSettings
    seed: int
    mapper: Mapper

    def under(self, scheme: Scheme) -> Variant:
        """The same strata under a scheme."""
        unsolved = scheme == "walk" and self.plan.transitions.empty
        plan = plan_walk(self.psus, self.graph, self.walk, mapper=self.mapper) if unsolved else self.plan
        return Variant(scheme, self.strata, plan, self._draw(scheme))

    def with_links(self, links: int) -> Variant:
        """The walk with at least so many links from each PSU."""
        plan = plan_walk(
            self.psus, self.graph, self.walk.model_copy(update={"min_links": links}), mapper=self.mapper
        )
        return Variant(f"walk_{links}_links", self.strata, plan, self._draw("walk"))

    def deepened(self, strands: int) -> Variant:
        """Fixed PSUs, as many in each domain, in strata of so many strands that need not be contiguous."""
        n = self.strata.groupby("domain")["stratum_n"].sum()
        changes = {"n_per_domain": n[n > 0].to_dict(), "strands_per_stratum": strands, "keep_strata": False}
        deep = design_strata(
            self.psus,
            self.graph,
            self.stratification.model_copy(update=dict.fromkeys(SHAPING) | changes),
            seed=self.seed,
            walkable=False,
            equal_probability=self.draw.method == "simple_random",
            mapper=self.mapper,
        )
        psus = deep.psus.merge(self.psus[["unit_id", "longitude", "latitude"]])
        plan = plan_walk(psus, self.graph, self.walk, solve=False, mapper=self.mapper)
        draw = self._draw("fixed")
        if (
            draw.method == "exponential"
        ):  # With one strand the two are the same design; with more, only this is.
            draw = draw.model_copy(update={"method": "conditional_poisson"})
        return Variant(f"fixed_deep_{strands}", deep.strata, plan, draw)

    def _draw(self, scheme: Scheme) -> DrawSettings:
        cannot_follow = self.draw.method == "systematic" and scheme in ("walk", "overlap")
        method = "conditional_poisson" if cannot_follow else self.draw.method
        return self.draw.model_copy(update={"scheme": scheme, "method": method})


def build_variants(design: Design, settings: CompareSettings) -> tuple[list[Variant], list[Note]]:
    """The variants asked for, from fixed PSUs to a fresh draw and then the deeper designs."""
    variants, notes = [design.under("fixed")], []
    if "overlap" in settings.schemes:
        variants.append(design.under("overlap"))
        notes.append(Note("note", "Maximum overlap keeps every PSU until a redesign, as fixed PSUs do."))
    if "walk" in settings.schemes:
        variants.append(design.under("walk"))
        variants += [
            design.with_links(n) for n in sorted(set(settings.min_links)) if n > design.walk.min_links
        ]
    variants.append(design.under("fresh"))
    if others := [variant.name for variant in variants if variant.draw.method != design.draw.method]:
        message = (
            f"A systematic sample cannot be carried on, so {', '.join(others)} use conditional Poisson draws."
        )
        notes.append(Note("note", message))
    for strands in sorted(set(settings.deep_strands), reverse=True):
        try:
            variants.append(design.deepened(strands))
        except InputError as error:
            raise InputError(
                f"The deeper design of compare.deep_strands = {strands} cannot be made. Change that "
                f"number, or leave the design out with compare.deep_strands = [].\n{error}"
            ) from error
    return variants, notes
