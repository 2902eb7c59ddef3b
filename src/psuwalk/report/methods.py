"""This design's methods, in words fit for a survey's documentation. A sentence is written only if true."""

from psuwalk.errors import plural
from psuwalk.report.contents import Contents
from psuwalk.report.equal_cost import describe_simulation
from psuwalk.report.estimates import confidence
from psuwalk.report.formation import METHODS
from psuwalk.report.wording import between, exact, listed, name_years, number, sentences

DRAWS = {
    "conditional_poisson": "with probability proportional to size, by conditional Poisson sampling",
    "systematic": "with probability proportional to size, systematically in the order of their identifiers",
    "simple_random": "by simple random sampling",
    "exponential": "with probability proportional to size, by the exponential method",
}
OBJECTIVES = {
    "pooled_variance": "to minimise a measure of the variance of pooled estimates",
    "proportional_jumps": "to make moves as nearly proportional to the neighbours' sizes as possible",
    "equal_jumps": "to make moves to all neighbours as nearly equally likely as possible",
    "least_travel": "to minimise the distance moved",
    "most_overlap": "to keep as many PSUs as possible",
}
CUTS = {"root_frequency": "the cumulative root frequency rule", "optimal_boundaries": "optimal boundaries"}
LONE_UNITS = {
    "adjust": "contributes its squared total, which errs on the high side",
    "grand_mean": "was centred on the mean of all units",
    "average": "contributes the average of the other strata",
    "certainty": "contributes nothing",
}


def write_methods(contents: Contents) -> list[str]:
    if "comparison" in contents.tables:
        later = [describe_simulation(contents)]
    else:
        later = [_draw(contents), _segments(contents), _estimation(contents)]
    return [paragraph for paragraph in (_units(contents), _strata(contents), *later) if paragraph]


def _column(name: str | None) -> str:
    return f" ({name})" if name else ""


def _units(contents: Contents) -> str:
    design, psus = contents.design, contents.psus
    settings, n_boundaries = design.formation, psus["boundary"].nunique()
    units = f"{plural(len(psus), 'primary sampling unit')} (PSUs)"
    frame = (
        f"The frame held {plural(int(psus['n_areas'].sum()), 'area')}, with {design.frame.size} as the "
        f"measure of size ({number(psus['size'].sum())} in all)."
    )
    if "psus" in contents.kept:
        return (
            f"{frame} Its {units} were kept from the previous design period, with their sizes brought up to "
            "date."
        )
    if settings.assignment:
        return f"{frame} Their grouping into {units} was supplied with the design."
    if (psus["n_areas"] == 1).all():
        return f"{frame} Each area was a primary sampling unit (PSU) of its own."
    if settings.method == "hybrid" and len(set(settings.sorts)) > 1:
        order = (
            f"the best of {len(set(settings.sorts))} sorts{' in each boundary' * (n_boundaries > 1)}, by a "
            "weighted rank of the resulting units"
        )
    else:
        order = f"one sort ({METHODS[settings.sorts[0] if settings.method == 'hybrid' else settings.method]})"
    short = int(psus["below_min_size"].sum())
    return sentences(
        frame,
        f"They were grouped into {units}"
        + (f" with a minimum size of {exact(settings.min_size)}" if settings.min_size else "")
        + (
            f", each within one of {n_boundaries:,} boundaries{_column(design.frame.boundary)}."
            if n_boundaries > 1
            else "."
        ),
        settings.min_size and f"Areas were accumulated along {order}.",
        settings.min_size
        and settings.repair
        and "Split units were then mended wherever the map allowed"
        + (", and a local search improved the units' number and compactness." if settings.effort else "."),
        settings.pins
        and f"The design required {plural(len(settings.pins), 'group')} of areas to share a PSU.",
        short and f"{plural(short, 'PSU')} remained under the minimum.",
    )


def _strata(contents: Contents) -> str:
    settings, psus, strata = contents.design.stratification, contents.psus, contents.drawn_strata
    unsized = int((psus["probability"] == 0).sum())
    never = unsized and f"{plural(unsized, 'PSU')} of size zero had no chance of selection."
    if strata.empty:
        return sentences(
            f"All {plural(contents.n_sampled, 'PSU')} with a size were taken with certainty.", never
        )
    frame = contents.design.frame
    column = _column(frame.domain or (None if frame.domain_prefix else frame.boundary))
    least = settings.cv is not None and not (settings.n or settings.n_per_domain or settings.budget)
    per_stratum = between(number(strata["stratum_n"].min()), number(strata["stratum_n"].max()))
    return sentences(
        f"The annual sample was {plural(contents.n_sampled, 'PSU')}"
        + (
            f" in {len(contents.domains):,} domains{column}, each stratified separately."
            if contents.has_domains
            else "."
        ),
        least
        and f"That was the {'cheapest' if settings.cost else 'smallest'} sample found that met the targets "
        "for the CVs.",
        _certainty(contents),
        f"{'The other' if contents.n_certain else 'All'} {plural(contents.n_strands, 'was', 'were')} "
        f"allocated to {plural(len(strata), 'stratum', 'strata')}"
        + (f", {per_stratum} in each." if len(strata) > 1 else "."),
        _stratification(contents),
        settings.separate_by
        and f"No stratum crossed the categories of {listed(settings.separate_by, last='or')}.",
        never,
    )


def _certainty(contents: Contents) -> str:
    if not contents.n_certain:
        return "None was taken with certainty."
    settings, psus = contents.design.stratification, contents.psus
    if contents.design.draw.method == "simple_random":
        reasons, above = ["its whole stratum was sampled"], 0
    else:
        reasons = [
            f"its probability would have reached {exact(settings.certainty_threshold)}",
            "too few PSUs were left to draw from",
        ]
        above = int(psus["probability"].between(settings.certainty_threshold, 1, inclusive="left").sum())
    reasons += ["the design required it"] * bool(settings.take_all or settings.take_all_from)
    reasons += ["it had been so before and was still large"] * ("strata" in contents.kept)
    return sentences(
        f"Of these, {plural(contents.n_certain, 'was', 'were')} taken with certainty.",
        f"A PSU was so taken if {listed(reasons, last='or')}.",
        above
        and f"So that the variance could be estimated, {plural(above, 'PSU')} above that threshold stayed in "
        "the draw.",
    )


def _stratification(contents: Contents) -> str:
    design = contents.design
    settings, by_size = design.stratification, design.draw.method != "simple_random"
    if "strata" in contents.kept:
        return "Strata were kept from the previous design period wherever it had them."
    if settings.keep_strata:
        return f"The strata were given by {settings.start}."
    if not contents.drawn_strata["domain"].duplicated().any():
        return ""
    if settings.method != "anneal":
        return (
            f"Strata were cut on {settings.variables[0]}{' relative to size' * by_size}, by "
            f"{CUTS[settings.method]}."
        )
    contiguous = design.draw.scheme == "walk" if settings.contiguous is None else settings.contiguous
    aim = "make the strata compact"
    if settings.variables:
        cvs = f"{'anticipated ' * bool(settings.models)}coefficients of variation (CVs)"
        aim = f"reduce the {cvs} of the estimated totals of {listed(settings.variables, 30)}"
    return sentences(
        f"Simulated annealing{f', starting from {settings.start},' if settings.start else ''} chose the "
        f"strata and their allocation to {aim}.",
        contiguous and "Each stratum was kept connected wherever the map allowed.",
    )


def _draw(contents: Contents) -> str:
    if not contents.n_strands:
        return ""
    design, first = contents.design, name_years(contents.years[:1])
    method = DRAWS[contents.tables["sample"]["method"].iloc[0]]
    carried = contents.period > 1 and design.draw.scheme in ("walk", "overlap")
    later = {
        "walk": _walk(contents),
        "fresh": "Each later year is an independent draw of the same kind.",
        "fixed": "The same PSUs are kept in later years, until a redesign.",
        "overlap": "Permanent random numbers keep the same PSUs until a redesign, and many of them across "
        "it.",
    }
    return sentences(
        f"For {first}, PSUs were drawn without replacement in each stratum, {method}.",
        carried
        and f"That year began design period {contents.period}, and its draw used random numbers conditioned "
        "on the previous sample, so as to keep many of its PSUs without altering the new probabilities.",
        carried
        and design.draw.scheme == "walk"
        and design.draw.move_at_redesign
        and "The sample then took one step.",
        later[design.draw.scheme],
        "A PSU's weight is the inverse of its probability.",
        f"The ledger records the seed of each year issued, through {name_years(contents.years[-1:])}."
        if contents.issued
        else f"The sample covers {name_years(contents.years)}, and was drawn with seed {design.draw_seed}.",
    )


def _walk(contents: Contents) -> str:
    settings = contents.design.walk
    pooled = settings.objective == "pooled_variance"
    aim = OBJECTIVES[settings.objective]
    if pooled and settings.variables:
        aim += f" of {listed(settings.variables, 30)}"
    if pooled and settings.travel_price:
        aim += ", with a penalty on travel"
    return sentences(
        "In each later year, each of a stratum's places in the sample (its strands) takes a random step to a "
        "neighbouring PSU of the stratum" + ("." if settings.never_stay else ", or stays."),
        settings.min_links
        and "The nearest PSUs of the stratum count as neighbours too, until each PSU has "
        f"{settings.min_links} or there are no more.",
        "The transition probabilities were chosen by linear "
        f"programming{', over two steps at a time,' * (settings.steps == 2)} {aim}.",
        (settings.min_jump > 0 or settings.max_jump < 1)
        and f"The probability of a move to any one neighbour was held between {exact(settings.min_jump)} and "
        f"{exact(settings.max_jump)} wherever possible.",
        "Strands move one at a time, and one that lands on an occupied PSU steps on until it reaches a free "
        "one. Every PSU therefore has exactly the same probability of selection in every year of the design "
        "period.",
    )


def _segments(contents: Contents) -> str:
    settings, households = contents.design.segments, contents.design.households
    if "field" not in contents.tables:
        return ""
    take = ""
    if households and households.take:
        takes = households.take.values() if isinstance(households.take, dict) else [households.take]
        take = (
            f"A take of {between(exact(min(takes)), exact(max(takes)))} households is sampled each year "
            f"in each {'segment' if settings else 'PSU'}, by the frame's count of its households."
        )
    if not settings:
        return sentences(
            take, take and contents.n_certain and "A certainty PSU has more, in proportion to its size."
        )
    field, formation = contents.tables["field"], settings.formation
    made = "each unit of a second frame was a segment"
    if formation and formation.assignment:
        made = "segments were supplied with the design"
    elif formation and formation.min_size:
        made = (
            "the units of a second frame were grouped into segments with a minimum size of "
            f"{exact(formation.min_size)}"
        )
    counts = field.groupby(["year", "unit_id"]).size()
    weights = field.groupby(["year", "domain"])["weight"].agg(["min", "max"])
    equal = (weights["max"] <= weights["min"] * (1 + 1e-9)).all()
    return sentences(
        f"Within the sampled PSUs, {made}, with {settings.frame.size} as the measure of size.",
        f"Each year, {between(number(counts.min()), number(counts.max()))} of a PSU's segments were drawn "
        "systematically, with probability proportional to size but with a floor for small segments, and "
        "avoiding those of earlier years as far as the probabilities allowed.",
        take
        or "Households are sampled within segments at rates that give them equal weights within a domain and "
        "year"
        + ("." if equal else ", except in PSUs too small for that, where all are taken."),
    )


def _estimation(contents: Contents) -> str:
    if "estimates" not in contents.tables:
        return ""
    settings, estimates = contents.design.estimation, contents.tables["estimates"]
    statistics, surveyed = set(estimates["statistic"]), settings.rehearsal is None
    windows = [
        window
        for window in estimates["window"].unique()
        if window.replace("+", "-").replace("-", "").isdigit()
    ]
    classes = settings.nonresponse and [*settings.nonresponse.classes, "year"]
    intervals = [
        text
        for statistic, text in (
            ("proportion", "Korn and Graubard's method for proportions"),
            ("quantile", "Woodruff's method for quantiles"),
        )
        if statistic in statistics
    ]
    return sentences(
        not surveyed
        and "The estimates are a rehearsal, which reads the frame's own counts in the sampled PSUs.",
        not surveyed
        and "field" in contents.tables
        and "Households and their response were simulated for the field file, and weights were adjusted for "
        "nonresponse within each domain and year.",
        surveyed
        and classes
        and f"Weights were adjusted for nonresponse within classes of {listed(dict.fromkeys(classes))}.",
        surveyed
        and len(settings.controls) == 1
        and "Each year's weights were post-stratified to control totals.",
        surveyed
        and len(settings.controls) > 1
        and f"Each year's weights were raked to {len(settings.controls)} sets of control totals.",
        f"Estimates were made for {listed(windows)}"
        if windows
        else "Differences between years were estimated",
        "by giving each year's weights their stated share of the years pooled."
        if settings.year_shares
        else "by dividing each year's weights by the number of years pooled.",
        _variance(contents),
        f"Intervals are at {confidence(contents)} and use Student's t"
        + (f", with {listed(intervals)}." if intervals else "."),
        "proportion" in statistics
        and "Proportions were flagged or suppressed by the NCHS data presentation standards.",
    )


def _variance(contents: Contents) -> str:
    settings, strata = contents.design.estimation, contents.drawn_strata
    how = "Taylor linearisation, " + (
        "corrected for drawing PSUs without replacement"
        if settings.variance == "corrected"
        else "as if PSUs were drawn with replacement"
    )
    if settings.variance == "replicates" and (replicates := settings.replicates):
        how = {
            "jackknife": "the stratified delete-one jackknife",
            "bootstrap": f"the rescaled bootstrap with {replicates.count:,} replicates",
            "fay": f"Fay's balanced repeated replication with a factor of {exact(replicates.rho)}",
        }[replicates.method]
    lone = (strata.groupby("variance_stratum")["stratum_n"].sum() == 1).any()
    clustered = contents.design.segments or (settings.responses and settings.responses.segment)
    within = (
        "add no variance"
        if settings.rehearsal and "field" not in contents.tables
        else f"are strata of their own, whose variance units are {'segments' if clustered else 'respondents'}"
    )
    return sentences(
        f"Variances were estimated by {how}.",
        contents.n_strands
        and (
            "The variance unit is the PSU, and each year's draw has strata of its own."
            if contents.design.draw.scheme == "fresh"
            else "The variance unit is the strand: one place in a stratum's sample, over the years pooled."
        ),
        (strata["variance_stratum"] != strata["stratum"]).any()
        and "Strata with one strand were collapsed into groups chosen before the draw.",
        lone
        and settings.one_psu_strata in LONE_UNITS
        and f"A stratum left with one variance unit {LONE_UNITS[settings.one_psu_strata]}.",
        contents.n_certain and f"Certainty PSUs {within}.",
        contents.period > 1
        and "Where a window spans a redesign, each period's variance is estimated in its own strata, and "
        "their covariance from the strands that carry on.",
    )
