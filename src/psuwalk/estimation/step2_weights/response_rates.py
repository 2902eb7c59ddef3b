"""Outcome rates, as AAPOR's Standard Definitions give them."""

from typing import Any

import numpy as np
import pandas as pd

from psuwalk.estimation.coding import Classes
from psuwalk.estimation.dispositions import OUTCOMES, PARTIAL, read_outcomes
from psuwalk.estimation.faults import as_numbers
from psuwalk.estimation.step1_answers import Survey
from psuwalk.sampling.sums import divide
from psuwalk.schemas.settings.estimation import EstimationSettings

RATES = [
    *("eligibility_rate", "rr1", "rr2", "rr3", "rr4", "rr5", "rr6"),
    *("cooperation_rate", "refusal_rate", "contact_rate", "person_rate", "overall_rate"),
]
RATE_COLUMNS: dict[str, Any] = {"year": "int64", "domain": str, "weighted": bool} | dict.fromkeys(
    [*OUTCOMES, *RATES], float
)


def response_rates(survey: Survey, responded: np.ndarray, settings: EstimationSettings) -> pd.DataFrame:
    """For each year and domain, by counts of cases and by their base weights."""
    nonresponse, person = settings.nonresponse, settings.person
    if nonresponse is None and (person is None or person.responded is None):
        return pd.DataFrame({name: pd.Series(dtype=kind) for name, kind in RATE_COLUMNS.items()})
    outcome, cells = read_outcomes(survey.columns, nonresponse), survey.cells[["year", "domain"]]
    scopes = [cells.assign(domain="all")] + [cells] * bool((cells["domain"] != "all").any())
    persons = np.zeros(len(outcome))
    if person is not None:
        persons = np.where(outcome <= PARTIAL, as_numbers(survey.columns[person.eligible]), 0.0)

    tables = []
    for groups in map(Classes.of, scopes):
        group, count = groups.codes[survey.cell], len(groups.labels)
        for weighted, weight, chosen in (
            (False, np.ones(len(group)), persons > 0),
            (True, survey.weight, survey.weight * persons),
        ):
            sums = np.bincount(outcome * count + group, weight, len(OUTCOMES) * count).reshape(-1, count)
            rates = _rates(sums, told_apart=nonresponse is None or nonresponse.dispositions is not None)
            answered = np.bincount(group, chosen * responded, count)
            rates["person_rate"] = divide(answered, np.bincount(group, chosen, count))
            rates["overall_rate"] = rates["rr4"] * (1 if person is None else rates["person_rate"])
            labels = dict(groups.labels.items()) | {"weighted": weighted}
            tables.append(pd.DataFrame(labels | dict(zip(OUTCOMES, sums, strict=True)) | rates))
    table = pd.concat(tables).astype(RATE_COLUMNS).drop_duplicates(["year", "domain", "weighted"])
    return table.sort_values("year", kind="stable", ignore_index=True)


def _rates(sums: np.ndarray, *, told_apart: bool) -> dict[str, np.ndarray]:
    """e, the share of the unknown cases that is taken to be eligible, is that among the known ones."""
    complete, partial, refusal, noncontact, other, unknown, ineligible = sums
    interviews, eligible = complete + partial, complete + partial + refusal + noncontact + other
    e = divide(eligible, eligible + ineligible)
    estimated, reached = eligible + e * unknown, interviews + refusal + other
    rates = {"eligibility_rate": e}
    for place, base in enumerate([eligible + unknown, estimated, eligible]):
        rates |= {
            f"rr{2 * place + 1}": divide(complete, base),
            f"rr{2 * place + 2}": divide(interviews, base),
        }
    further = {
        "cooperation_rate": divide(interviews, reached),
        "refusal_rate": divide(refusal, estimated),
        "contact_rate": divide(reached, estimated),
    }
    return rates | {name: np.where(told_apart, own, np.nan) for name, own in further.items()}
