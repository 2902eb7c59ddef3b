"""Dispositions, a chosen person, calibration and trimming, all together and pooled over years."""

import numpy as np
import pandas as pd
import pytest

from psuwalk.errors import InputError
from psuwalk.estimation import EstimationSettings, estimate_survey, estimate_table
from psuwalk.estimation.step1_answers import answers_from_table
from psuwalk.estimation.step2_weights import Factors, ReplicateWeights, plan_adjustments, weigh
from psuwalk.schemas.tables.weighting import ResponseRatesTable, WeightingTable
from tests.estimation.designs import pick, small_design, validated
from tests.estimation.fieldwork import DISPOSITIONS, NONRESPONSE, PERSON, YEARS, Population, judge

POPULATION = Population()
CASES = POPULATION.sample(np.random.default_rng(1))
INTERVIEWED = CASES["outcome"].isin(["done", "part"])
JACKKNIFE = {"variance": "replicates", "replicates": {"method": "jackknife"}}
SHARES = {
    name: table.rename(columns={"total": "share"}).assign(share=table["total"] / table["total"].sum())
    for name, table in POPULATION.controls.items()
    if name != "age"
}


def by_the_textbook(base):
    """The weights after each step, for households and for persons."""

    def pass_on(weights, classes, takes):
        keys = [CASES["wave"], CASES[classes]]
        return (
            weights
            * takes
            * weights.groupby(keys).transform("sum")
            / (weights * takes).groupby(keys).transform("sum")
        ).fillna(0)

    def post_stratify(weights, table):
        column = CASES[table.columns[0]]
        totals = column.map(table.set_index(table.columns[0])["total"])
        return (weights * totals / weights.groupby([CASES["wave"], column]).transform("sum")).fillna(0)

    steps = {"base": base, "eligibility": pass_on(base, "region", CASES["outcome"] != "locked")}
    steps["nonresponse"] = pass_on(steps["eligibility"] * (CASES["outcome"] != "vacant"), "town", INTERVIEWED)
    households = post_stratify(steps["nonresponse"], POPULATION.household_controls["town"])
    steps["person selection"] = steps["nonresponse"] * CASES["adults"].fillna(0)
    steps["person nonresponse"] = pass_on(steps["person selection"], "sex", CASES["talked"] == 1)
    steps["calibration"] = post_stratify(steps["person nonresponse"], POPULATION.controls["sex"])
    return households, steps


@pytest.fixture(scope="module")
def result():
    return validated(POPULATION.estimate(CASES, ["sex"], by=["region", "sex", "town"], **JACKKNIFE))


def test_households_and_persons_are_weighted_by_the_textbook_in_the_sample_and_each_replicate(result):
    bases = {"weight": CASES["w"]}
    for psu in (0, 7, 17):
        dropped = np.where(CASES["stratum"] == psu // 3, 1.5 * (CASES["psu"] != psu), 1)
        bases[f"replicate_{psu + 1:03d}"] = CASES["w"] * dropped
    for name, base in bases.items():
        households, steps = by_the_textbook(base)
        np.testing.assert_allclose(result.analysis[name], steps["calibration"][INTERVIEWED] / 2, rtol=1e-10)
        np.testing.assert_allclose(
            result.analysis[f"household_{name}"], households[INTERVIEWED] / 2, rtol=1e-10
        )


@pytest.mark.parametrize(("variable", "prefix"), [("income", ""), ("rent", "household_")])
def test_each_answer_is_estimated_with_its_own_weight(result, variable, prefix):
    rows = result.analysis.dropna(subset=variable)
    total, row = (
        rows[f"{prefix}weight"] @ rows[variable],
        pick(result.estimates, variable=variable, statistic="total"),
    )
    deviations = rows[prefix + result.replication["replicate"]].T @ rows[variable] - total
    assert (row["estimate"], row["se"] ** 2, row["n"]) == pytest.approx(
        (total, 2 / 3 * deviations @ deviations, len(rows))
    )


def test_replicates_give_the_same_in_small_batches_on_threads(result, monkeypatch):
    for name, size in {"ADJUSTED_AT_ONCE": 200, "MULTIPLIED_AT_ONCE": 30, "THREADED_FROM": 1}.items():
        monkeypatch.setattr(f"psuwalk.estimation.step2_weights.replicated.{name}", size)
    again = POPULATION.estimate(CASES, ["sex"], by=["region", "sex", "town"], **JACKKNIFE)
    pd.testing.assert_frame_equal(again.estimates, result.estimates, rtol=1e-10)
    pd.testing.assert_frame_equal(again.analysis, result.analysis, rtol=1e-10)


def test_households_are_not_broken_down_by_the_chosen_person(result):
    groups = result.estimates.groupby("variable")["group"].agg(
        lambda own: {each.split("=")[0] for each in own}
    )
    assert groups["income"] - {"sex"} == groups["rent"] == {"all", "region", "town"}
    assert any("not broken down by the chosen person's sex" in note.message for note in result.notes)
    with pytest.raises(InputError, match='depends on "age", which is no household answer'):
        POPULATION.estimate(CASES, subpopulation={"age": {"at_least": 65}})


def test_the_table_of_steps_has_each_steps_factors_and_kishs_effect(result):
    table = WeightingTable.validate(result.weighting).query("weight == 'weight' and year == 2022")
    steps = {name: own[CASES["wave"] == 2022] for name, own in by_the_textbook(CASES["w"])[1].items()}
    whole = table.query("cell == 'all'").set_index("step")
    assert list(whole.index) == list(steps)
    for before, (name, after) in zip([steps["base"], *steps.values()], steps.items(), strict=False):
        before, after = before[after > 0], after[after > 0]
        expected = {
            "n": len(after),
            "weight_sum": after.sum(),
            "weight_max": after.max(),
            "factor_mean": after.sum() / before.sum(),
            "factor_min": (after / before).min(),
            "factor_max": (after / before).max(),
            "kish_effect": 1 + after.var(ddof=0) / after.mean() ** 2,
        }
        assert whole.loc[name, list(expected)].to_dict() == pytest.approx(expected)
    men = table.set_index("cell").loc["sex: sex=1, year=2022"]
    assert men["weight_sum"] == pytest.approx(POPULATION.controls["sex"]["total"][0])
    assert men["factor_min"] == pytest.approx(men["factor_max"])


@pytest.mark.parametrize(
    ("controls", "settings"),
    [
        ([], {}),
        (
            ["sex", "region", "age"],
            {"calibration": {"method": "linear"}, "collapse": {"min_respondents": 45}},
        ),
        (SHARES, {"calibration": {"method": "linear"}}),
        ([], {"trimming": {"above": 2, "classes": "region"}}),
        (SHARES, {"trimming": {"above": 2, "below": 0.6}}),
        (
            ["sex", "age"],
            {"trimming": {"above": 1.6}, "calibration": {"method": "logit", "bounds": [0.3, 3]}},
        ),
        (
            ["sex", "age"],
            {"trimming": {"above": 1.6}, "calibration": {"method": "linear", "bounds": [0.8, 2]}},
        ),
    ],
)
def test_the_linearised_variance_is_the_derivative_of_all_the_steps(controls, settings):
    """Replicates that move one PSU by a hair give that derivative, since they take every step anew."""
    hair = 1e-6
    moved = {
        f"r{psu}": CASES["w"] * (1 + hair * ((CASES["psu"] == psu) - (CASES["stratum"] == psu // 3) / 3))
        for psu in range(18)
    }
    settings |= {"differences": [YEARS[::-1]], "year_shares": {2021: 1, 2022: 2}}
    linearised = POPULATION.estimate(CASES, controls, **settings)
    columns = {"replicate_weights": dict.fromkeys(moved, 1.5 / hair**2)}
    numerical = POPULATION.estimate(CASES.assign(**moved), controls, columns, **settings, **JACKKNIFE)
    np.testing.assert_allclose(linearised.estimates["se"], numerical.estimates["se"], rtol=1e-4)
    assert (
        linearised.weighting.query("step == 'trimming' and weight == 'weight'")["factor_min"] < 0.99
    ).all()


@pytest.mark.parametrize("controls", [[], ["sex", "region", "age"]])
def test_trimming_keeps_the_controls_and_its_limits_in_every_replicate(controls):
    cases = CASES.assign(row=CASES.index)[CASES["wave"] == 2021]
    settings = {"replicates": {"method": "jackknife"}}
    plain, trimmed = (
        POPULATION.estimate(cases, controls, **settings, trimming=trimming).analysis.query("weight > 0")
        for trimming in (None, {"above": 2, "below": 0.5})
    )
    median = plain["weight"].median()
    assert plain["weight"].max() > 2.5 * median
    assert trimmed["weight"].agg(["min", "max"]).tolist() == pytest.approx([0.5 * median, 2 * median])
    weights = ["weight", *plain.filter(regex="^replicate")]
    x = (
        pd.get_dummies(plain[["sex", "region"]].astype(str)).assign(age=plain["age"])
        if controls
        else plain[["talked"]]
    )
    np.testing.assert_allclose(
        *(table[weights].T @ x.astype(float) for table in (trimmed, plain)), rtol=1e-10
    )

    psu, dropped = cases["psu"][trimmed["row"]].to_numpy()[:, None], np.arange(18)
    counted = np.where(psu // 3 == dropped // 3, 1.5 * (psu != dropped), 1)
    assert (trimmed[weights[1:]] <= 2 * median * counted * (1 + 1e-12)).all(axis=None)
    assert trimmed[weights[1:]].max(axis=None) == pytest.approx(1.5 * 2 * median)


def test_variances_of_all_the_steps_together_are_right_in_repeated_samples():
    verdicts = judge(Population(strata=8).simulate(200, controls=["sex", "age"], trimming={"above": 4}))
    assert 0.85 < verdicts["variance_ratio"].mean() < 1.15
    assert verdicts["coverage"].mean() > 0.925
    assert verdicts["bias"].abs().max() < 0.35


COUNTS = {
    "done": 50,
    "part": 10,
    "refused": 9,
    "broke off": 3,
    "away": 6,
    "ill": 2,
    "locked": 10,
    "vacant": 20,
}
AAPOR = [1.1, 1.2, 2.111, 2.12, 2.24, 2.32, 3.17, 4.6]


@pytest.mark.parametrize(
    ("codes", "dispositions"),
    [
        ([code.upper() for code in COUNTS], DISPOSITIONS),
        (AAPOR, "aapor"),
        (
            ["01", "02", "03", "04", "05", "06", "07", "08"],
            dict(zip(DISPOSITIONS, [1, 2, [3, 4], 5, 6, 7, 8], strict=True)),
        ),
    ],
)
def test_outcome_rates_follow_aapors_definitions(codes, dispositions):
    cases = pd.DataFrame({"code": np.repeat(codes, list(COUNTS.values())), "y": 1.0})
    cases["w"] = np.where(cases["code"] == codes[0], 3.0, 1.0)
    settings = EstimationSettings(
        totals=["y"], nonresponse={"responded": "code", "dispositions": dispositions}
    )
    result = estimate_table(cases, settings, weight="w")
    plain, weighted = ResponseRatesTable.validate(result.response_rates).to_dict("records")
    expected = {
        "rr1": 50 / 90,
        "rr2": 60 / 90,
        "rr3": 50 / 88,
        "rr4": 60 / 88,
        "rr5": 50 / 80,
        "rr6": 60 / 80,
    }
    expected |= {
        "eligibility_rate": 0.8,
        "cooperation_rate": 60 / 74,
        "refusal_rate": 12 / 88,
        "contact_rate": 74 / 88,
    }
    assert {name: plain[name] for name in expected} == pytest.approx(expected)
    assert (weighted["weighted"], weighted["rr3"]) == (True, pytest.approx(150 / (180 + 0.9 * 10)))
    assert pick(result.estimates)["estimate"] == pytest.approx(180 + 0.9 * 10)


def test_the_overall_rate_allows_for_the_chosen_persons(result):
    plain, weighted = result.response_rates.query("year == 2021").to_dict("records")
    chosen = CASES.query("wave == 2021 and adults > 0")
    assert plain["person_rate"] == pytest.approx(chosen["talked"].mean())
    assert weighted["person_rate"] == pytest.approx(
        np.average(chosen["talked"], weights=chosen.eval("w * adults"))
    )
    assert weighted["overall_rate"] == pytest.approx(weighted["rr4"] * weighted["person_rate"])


def test_a_drawn_sample_has_rates_and_limits_by_domain_and_variance_from_the_choice_of_a_person():
    _, sample, strata = small_design(years=[2015])
    generator = np.random.default_rng(0)
    rows = sample.loc[sample.index.repeat(12), ["year", "unit_id"]].reset_index(drop=True)
    census = rows["unit_id"].isin(sample.loc[sample["stratum"].str.startswith("C"), "unit_id"])
    rows = rows.assign(
        within=1.0,
        adults=generator.choice([1, 2, 9], len(rows), p=[0.5, 0.4, 0.1]),
        y=generator.random(len(rows)),
    )
    rows["code"] = np.where(
        census, np.resize([1.1, 1.1, 4.6], len(rows)), np.resize([1.1, 2.1, 1.1, 3.1], len(rows))
    )
    settings = {"totals": ["y"], "responses": {"weight": "within"}}
    settings["nonresponse"] = {"responded": "code", "dispositions": "aapor", "classes": "domain"}
    homes = estimate_survey(rows, sample, strata, EstimationSettings(**settings))
    assert pick(homes.estimates, domain="C")["se"] == 0
    rates = homes.response_rates.query("not weighted").set_index("domain")["rr2"]
    assert rates[["A", "B", "C"]].tolist() == [0.5, 0.5, 1]

    settings |= {"person": {"eligible": "adults"}, "trimming": {"above": 3}}
    persons = estimate_survey(rows, sample, strata, EstimationSettings(**settings))
    assert pick(persons.estimates, domain="C")["se"] > 0
    sums = persons.weighting.query("weight == 'weight' and cell == 'all'").set_index(["step", "domain"])
    np.testing.assert_allclose(sums["weight_sum"]["trimming"], sums["weight_sum"]["person selection"])
    assert sums["weight_max"]["trimming"].nunique() == 3


def changed(column, value, rows):
    return CASES.assign(**{column: CASES[column].mask(CASES.index == CASES.index[rows][0], value)})


@pytest.mark.parametrize(
    ("cases", "settings", "message"),
    [
        (changed("outcome", "moved", INTERVIEWED), {}, r"one of the disposition codes.*\n  row \d+: moved"),
        (CASES, {"nonresponse": {"responded": "outcome"}}, "say what they mean in nonresponse.dispositions"),
        (
            CASES,
            {"nonresponse": NONRESPONSE | {"eligibility_classes": None}},
            "(?s)town.*eligibility_classes",
        ),
        (changed("adults", 1.5, INTERVIEWED), {}, r"number of eligible persons.*\n  row \d+: 1.5"),
        (changed("talked", np.nan, CASES["adults"] > 0), {}, "1 or 0 for each chosen person"),
        (changed("age", np.nan, CASES["talked"] == 1), {}, r"each respondent's number for age \(age\)"),
        (CASES, {"person": PERSON | {"classes": "age"}}, "each chosen person a nonresponse class"),
        (CASES.assign(talked=CASES.eval("talked * (wave == 2021)")), {}, "no respondent in 2022"),
        (CASES, {"trimming": {"above": 1.01}}, "(?s)Trimming does not reach.*Widen the limits of trimming"),
    ],
)
def test_cases_that_cannot_be_weighted_are_named(cases, settings, message):
    with pytest.raises(InputError, match=message):
        POPULATION.estimate(cases, **settings)


def test_ineligible_cases_without_a_weight_are_warned_of_where_eligibility_is_estimated():
    cases = CASES.assign(w=CASES["w"].mask(CASES["outcome"] == "vacant", 0))
    assert any("ineligible ones too" in note.message for note in POPULATION.estimate(cases).notes)


def test_the_command_takes_every_step_and_writes_its_tables(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, table in ({"cases": CASES} | POPULATION.controls | POPULATION.household_controls).items():
        table.to_csv(f"{name}.csv", index=False)
    codes = ",".join(f"{outcome}={','.join(own)}" for outcome, own in DISPOSITIONS.items())
    options = """cases.csv --weight w --stratum stratum --psu psu --year wave --total income,rent
        --mean income,rent --responded outcome --classes town --eligibility-classes region --persons adults
        --person-responded talked --person-classes sex --household-answers rent --household-controls town.csv
        --controls sex.csv --controls age.csv --calibration logit --bounds 0.3,3 --trim-above 2 --collapse 45
        --out out.csv --steps-out steps.csv --rates-out rates.csv""".split()  # noqa: SIM905
    status, _, errors = command("estimate", *options, "--dispositions", codes)
    assert status == 0, errors
    how = {"calibration": {"method": "logit", "bounds": [0.3, 3]}, "trimming": {"above": 2}}
    expected = POPULATION.estimate(CASES, ["sex", "age"], by=[], collapse={"min_respondents": 45}, **how)
    for name, table, column in (
        ("out", expected.estimates, "se"),
        ("steps", expected.weighting, "kish_effect"),
        ("rates", expected.response_rates, "overall_rate"),
    ):
        np.testing.assert_allclose(pd.read_csv(f"{name}.csv")[column], table[column])
    assert "Weights, trimming: factors" in errors and "response rate" in errors

    for wrong, message in (
        ("refusal=3", "the first is needed"),
        ("complete=1,refusal=1", "--dispositions: "),
    ):
        status, _, errors = command("estimate", *options, "--dispositions", wrong)
        assert status == 2 and message in " ".join(errors.split())


class PowerTilt:
    """Stands in for the frame's tilt, whose own linearisation is by design no exact derivative."""

    def tilt(self, survey, window, responded):
        generator = np.random.default_rng(0)
        self.pull, self.power = (
            generator.dirichlet(np.ones(len(survey.cells))),
            generator.normal(0, 3, len(survey.cells)),
        )
        return self

    def factors(self, multipliers):
        return (1 + self.pull[:, None]) * (self.pull @ multipliers) ** self.power[:, None]

    def allow_for(self, totals):
        return totals + np.outer(self.pull, self.power @ totals)


def test_the_derivative_holds_through_a_tilt_of_the_psus_that_trimmed_weights_do_not_follow():
    settings = EstimationSettings(nonresponse=NONRESPONSE, person=PERSON, trimming={"above": 1.5})
    answers = answers_from_table(CASES, settings, "w", ["stratum"], {"psu": "psu", "year": "wave"}, {})
    survey = answers.survey
    weighted = weigh(survey, plan_adjustments(survey, settings, SHARES), answers.windows[0], PowerTilt())
    y, rows, cells = survey.answers["income"].fillna(0).to_numpy(), np.arange(len(CASES)), len(survey.cells)
    parts = weighted.allow_for_adjustments(weighted.fixed_totals(rows, y, 0 * rows, 1), rows, y, 0 * rows)
    replicates = ReplicateWeights(
        survey.weight, Factors(survey.cell, 1 + 1e-6 * np.eye(cells)), np.ones(cells)
    )
    totals = replicates.adjust(weighted).totals(rows, y[None], 0 * rows, 1)
    np.testing.assert_allclose(parts, (totals[0] - weighted.final @ y) / 1e-6, rtol=1e-4, atol=1)
