"""Invented fieldwork with every complication of the weights, from a population whose truth is known."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from psuwalk.estimation import EstimationSettings, estimate_table

YEARS = [2021, 2022]
DISPOSITIONS = {
    "complete": ["done"],
    "partial": ["part"],
    "refusal": ["refused", "broke off"],
    "noncontact": ["away"],
    "other": ["ill"],
    "unknown": ["locked"],
    "ineligible": ["vacant"],
}
NONRESPONSE = {
    "responded": "outcome",
    "dispositions": DISPOSITIONS,
    "classes": ["town"],
    "eligibility_classes": ["region"],
}
PERSON = {
    "eligible": "adults",
    "responded": "talked",
    "classes": ["sex"],
    "household_answers": ["rent", "town"],
}
ASKED = {"totals": ["income", "rent"], "means": ["income", "rent"], "by": ["region"]}
COLUMNS = {"weight": "w", "stratum": "stratum", "psu": "psu", "year": "wave"}


@dataclass(frozen=True)
class Population:
    """Addresses in PSUs of unequal size. Whether a case responds depends on its classes alone."""

    strata: int = 6
    psus: int = 40
    seed: int = 0

    @cached_property
    def addresses(self):
        generator = np.random.default_rng(self.seed)
        sizes = generator.integers(20, 90, self.strata * self.psus)
        psu = np.repeat(np.arange(len(sizes)), sizes)
        level, town = generator.normal(0, 1, len(sizes))[psu], generator.random(len(psu)) < 0.4
        stratum = psu // self.psus
        return pd.DataFrame({"stratum": stratum, "psu": psu, "region": stratum % 2, "town": town * 1}).assign(
            level=level,
            occupied=generator.random(len(psu)) < 0.85 + 0.05 * np.tanh(level),
            adults=generator.choice(6, len(psu), p=[0.03, 0.32, 0.4, 0.15, 0.07, 0.03]),
            rent=(500 + 60 * level + 200 * town + generator.normal(0, 80, len(psu))).round(),
        )

    @cached_property
    def persons(self):
        generator, homes = np.random.default_rng(self.seed + 1), self.addresses
        persons = homes.loc[homes.index.repeat(homes["adults"] * homes["occupied"])]
        age, sex = generator.integers(18, 90, len(persons)), generator.integers(1, 3, len(persons))
        mean = 10 + 3 * persons["level"] + 4 * persons["town"] + 3 * sex + 0.2 * age + 2 * persons["adults"]
        return persons.assign(age=age, sex=sex, income=mean + generator.normal(0, 5, len(persons)))

    @cached_property
    def controls(self):
        """Counts by sex and by region, and the total of age. The second year is the first over again."""
        counts = {
            name: self.persons.groupby(name).size().rename("total").reset_index()
            for name in ("sex", "region")
        }
        return counts | {"age": pd.DataFrame({"total_of": ["age"], "total": [self.persons["age"].sum()]})}

    @cached_property
    def household_controls(self):
        return {"town": self.addresses.query("occupied").groupby("town").size().rename("total").reset_index()}

    def sample(self, generator, psus=3, take=12):
        """PSUs with replacement and equal chances, kept for both years, and fresh addresses in each year."""
        homes = self.addresses
        sizes = np.bincount(homes["psu"])
        drawn = np.arange(self.strata)[:, None] * self.psus + generator.integers(
            self.psus, size=(self.strata, psus)
        )
        unit = np.repeat(np.arange(drawn.size), len(YEARS) * take)
        psu, count = drawn.ravel()[unit], len(unit)
        place = (np.cumsum(sizes) - sizes)[psu] + generator.integers(sizes[psu])
        cases = homes.iloc[place].reset_index(drop=True)

        known = generator.random(count) < 0.95 - 0.1 * cases["region"]
        gave = generator.random(count) < 0.85 - 0.2 * cases["town"]
        outcome = np.select(
            [~known, ~cases["occupied"], gave],
            ["locked", "vacant", generator.choice(["done", "part"], count, p=[0.9, 0.1])],
            generator.choice(["refused", "broke off", "away", "ill"], count),
        )
        interviewed = np.isin(outcome, ["done", "part"])
        first = self.persons.index.searchsorted(place)
        chosen = (
            self.persons[["sex", "age", "income"]]
            .iloc[
                (first + generator.random(count) * cases["adults"])
                .astype(int)
                .clip(upper=len(self.persons) - 1)
            ]
            .reset_index(drop=True)
            .where(pd.Series(interviewed & (cases["adults"] > 0)))
        )
        talked = (
            (generator.random(count) < 1.05 - 0.15 * chosen["sex"]).astype(float).where(chosen["sex"] > 0)
        )
        return cases[["stratum", "region"]].assign(
            psu=unit,
            wave=np.resize(YEARS, count),
            w=self.psus / psus * sizes[psu] / take,
            outcome=outcome,
            town=cases["town"].where(known & cases["occupied"]),
            adults=cases["adults"].where(interviewed),
            rent=cases["rent"].where(interviewed),
            talked=talked,
            sex=chosen["sex"],
            age=chosen["age"].where(talked == 1),
            income=chosen["income"].where(talked == 1),
        )

    def estimate(self, cases, controls=("sex", "region", "age"), columns=None, **settings):
        settings = EstimationSettings(**ASKED | {"nonresponse": NONRESPONSE, "person": PERSON} | settings)
        if not isinstance(controls, dict):
            controls = {name: self.controls[name] for name in controls}
        households = self.household_controls if controls and settings.person else None
        columns = COLUMNS | (columns or {})
        return estimate_table(cases, settings, controls=controls, household_controls=households, **columns)

    def simulate(self, samples, seed=0, size=(4, 12), controls=("sex", "region", "age"), **settings):
        """The estimates of so many samples, with the truth. The years are alike, so no difference is real.

        One call is far quicker than many, so the samples are stacked, and every class is crossed with them.
        """
        generator, numbers = np.random.default_rng(seed), pd.DataFrame({"sample": range(samples)})
        cases = pd.concat([self.sample(generator, *size).assign(sample=each) for each in range(samples)])

        def crossed(section, *keys):
            return section | {key: ["sample", *section.get(key, [])] for key in keys}

        settings |= {
            "nonresponse": crossed(NONRESPONSE, "classes", "eligibility_classes"),
            "person": crossed(PERSON, "classes", "household_answers"),
            "trimming": settings.get("trimming") and crossed(settings["trimming"], "classes"),
        }
        estimates = estimate_table(
            cases,
            EstimationSettings(**ASKED | {"by": ["sample"], "differences": [YEARS[::-1]]} | settings),
            **COLUMNS | {"stratum": ["sample", "stratum"]},
            controls={name: numbers.merge(self.controls[name], how="cross") for name in controls},
            household_controls={
                name: numbers.merge(self.household_controls[name], how="cross")
                for name in ["town"] * bool(controls)
            },
            seed=seed,
        ).estimates.query("group != 'all'")
        values = {"income": self.persons["income"], "rent": self.addresses.query("occupied")["rent"]}
        truth = [
            0.0 if "minus" in row.window else values[row.variable].agg(row.statistic.replace("total", "sum"))
            for row in estimates.itertuples()
        ]
        return estimates.assign(truth=truth)


def judge(estimates):
    """For each statistic: its bias in standard errors, its variance over the true one, and its coverage."""
    rows = estimates.assign(
        error=estimates["estimate"] - estimates["truth"],
        variance=estimates["se"] ** 2,
        covered=estimates["truth"].between(estimates["ci_low"], estimates["ci_high"]),
    ).groupby(["window", "variable", "statistic"])
    return pd.DataFrame(
        {
            "bias": rows["error"].mean() / rows["error"].std(),
            "variance_ratio": rows["variance"].mean() / rows["error"].var(),
            "coverage": rows["covered"].mean(),
        }
    )
