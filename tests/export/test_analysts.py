import shutil
import subprocess

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from psuwalk.errors import InputError
from psuwalk.estimation import EstimationSettings
from psuwalk.export.analysts import Release, write_analysis_folder
from psuwalk.export.columns import choose_answers
from psuwalk.schemas.settings.answers import Labels

WINDOW = "2020-2021"
RATINGS = {"1": "Poor", "2": "Fair's fair", "3": "Très bon"}


@pytest.fixture
def release(tmp_path, design):
    def write(analysis, formats=("csv",), labels=None, replication=None, **settings):
        settings = EstimationSettings(responses={}, means="income", **settings)
        given = Release(analysis, replication, None, settings, labels or {})
        field = {"sample": design.sample.merge(design.psus[["unit_id", "name"]])}
        _, notes = write_analysis_folder(given, tmp_path, [WINDOW], formats, field, design.psus, 11)
        return tmp_path / WINDOW, "\n".join(note.message for note in notes)

    return write


def answers_in(folder):
    return list(pd.read_csv(folder / "analysis.csv"))[7:]


def test_by_default_every_answer_goes_but_those_that_reach_a_respondent(release, analysis):
    folder, said = release(analysis.assign(phone=5550100 + analysis.index))
    assert answers_in(folder) == ["income", "rating"]
    assert "leaves them out:\n  phone\n" in said and "1 column that no estimate uses: rating." in said


def test_chosen_columns_go_and_no_others_but_never_one_that_undoes_the_mask(release, analysis):
    rows = analysis.assign(phone=5550100 + analysis.index, in_subpopulation=1.0, sheet=3)
    folder, _ = release(rows, analyst_columns=["Phone", "inc*", "weight", "cluster", "sheet"])
    assert answers_in(folder) == ["income", "phone", "in_subpopulation"]
    assert "in_subpopulation is 1" in (folder / "design.R").read_text("utf-8").replace("\n# ", " ")
    with pytest.raises(InputError, match='Did you mean "income"'):
        release(rows, analyst_columns="incme")


def test_a_personal_column_is_known_by_its_name_its_label_or_its_values():
    rows = np.arange(100)
    personal = {
        "Tel. No": "0712345678",
        "respondentName": [f"Person {row}" for row in rows],
        "q1": [f"p{row}@example.org" for row in rows],
        "q2": [f"+226 70 00 00 {row:02d}" for row in rows],
        "q3": [f"(202) 555-01{row:02d}" for row in rows],
        "q4": 70_000_000 + rows,
    }
    harmless = {
        "phone": rows % 2,
        "mobile": np.where(rows % 2, "Smartphone", "Basic"),
        "phone_bill": rows * 100.5,
        "case": [f"2031-001-002-{row:04d}" for row in rows],
        "visit": pd.date_range("2031-01-01", periods=100),
        "latitude": rows / 7,
        "email": np.nan,
    }
    table, labels = pd.DataFrame(personal | harmless), {"q4": Labels(label="Phone number")}
    assert choose_answers(table, list(table), None, ["latitude"], labels)[0] == list(harmless)


def test_labels_reach_the_files_and_the_codebook_unless_they_name_a_place(release, analysis, design):
    numbers = {unit: 500 + number for number, unit in enumerate(design.psus["unit_id"])}
    labels = {
        "rating": Labels(label="Own health", values=RATINGS),
        "weight": Labels(label="Weight in kg"),
        "shire": Labels(values=dict(zip(numbers.values(), design.psus["name"], strict=True))),
    }
    rows = analysis.assign(shire=analysis["unit_id"].map(numbers), answer_weight=70.0, rich=1.0)
    recodes = {"rich": {"where": {"income": {"above": 50}}}}
    folder, _ = release(rows, ["dta", "sav", "xpt"], labels, recodes=recodes)
    assert "shire" not in answers_in(folder)
    for read, extension in ((pyreadstat.read_dta, "dta"), (pyreadstat.read_sav, "sav")):
        _, found = read(folder / f"analysis.{extension}")
        assert found.variable_value_labels == {"rating": {int(code): text for code, text in RATINGS.items()}}
        assert found.column_names_to_labels["answer_weight"] == "Weight in kg"
    assert pyreadstat.read_xport(folder / "analysis.xpt")[1].column_names_to_labels["rating"] == "Own health"
    codebook = pd.read_csv(folder / "codebook.csv", index_col="column")
    assert codebook.loc["rating", "description"] == "Own health"
    assert codebook.loc["rating", "value_labels"] == "1 = Poor; 2 = Fair's fair; 3 = Très bon"
    assert codebook.loc["rich", "recode"] == "1 if income is above 50, and otherwise 0"
    assert set(pd.read_csv(folder / "labels.csv")["column"]) == {"rating", "answer_weight"}


def test_households_have_a_file_with_the_chosen_columns_and_shuffled_replicates(release, analysis):
    names = [f"replicate_{number:03d}" for number in range(1, 9)]
    weights = {name: analysis["weight"] + place for place, name in enumerate(["weight", *names])}
    rows = analysis.assign(**weights, **{f"household_{name}": own / 2 for name, own in weights.items()})
    replication = pd.DataFrame({"replicate": names}).assign(
        window=WINDOW, method="jackknife", coefficient=0.5, rho=np.nan, center="estimate", df=5
    )
    person = {"eligible": "rating", "household_answers": ["income", "rating"]}
    folder, _ = release(rows, replication=replication, analyst_columns="income", person=person)
    persons, households = (pd.read_csv(own / "analysis.csv") for own in (folder, folder / "households"))
    assert list(persons)[7:] == list(households)[7:] == ["income", *names]
    assert not households.loc[0, names].is_monotonic_increasing
    np.testing.assert_allclose(households[list(weights)], persons[list(weights)] / 2)


def test_spss_gets_a_plan_and_reads_the_file_as_it_was_written(release, analysis):
    folder, _ = release(
        analysis.assign(note='a, "b"\nc', weight=analysis["weight"].mask(analysis.index == 0, 0))
    )
    reading, plan = (folder / "design.sps").read_text("utf-8").split("CSPLAN ANALYSIS")
    for part in ("ANALYSISWEIGHT=weight", "STRATA=masked_stratum CLUSTER=masked_psu", "/ESTIMATOR TYPE=WR."):
        assert part in plan
    if not shutil.which("pspp"):
        pytest.skip("PSPP, which runs the statements up to the plan, is not installed")
    (folder / "read.sps").write_text(f"{reading}\nSAVE OUTFILE='read.sav'.\n", "utf-8")
    subprocess.run(["pspp", "read.sps"], cwd=folder, check=True, capture_output=True)
    read, written = pd.read_spss(folder / "read.sav"), pd.read_csv(folder / "analysis_sas.csv")
    assert read["weight"].min() == 1e-12
    pd.testing.assert_frame_equal(read, written, check_dtype=False, rtol=1e-13, atol=1e-11)
