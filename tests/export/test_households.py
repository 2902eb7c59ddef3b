import numpy as np
import pandas as pd

from psuwalk.estimation import EstimationSettings, estimate_survey
from psuwalk.export.analysts import Release, write_analysis_folder


def test_households_get_a_file_of_their_own_that_repeats_their_estimates(tmp_path, design, responses):
    rows = responses.assign(adults=1 + responses.index % 3, talked=responses.index % 5 > 0)
    settings = EstimationSettings(
        responses={"weight": "within", "segment": "cluster"},
        totals=["income", "rating"],
        person={"eligible": "adults", "responded": "talked", "household_answers": "rating"},
        variance="replicates",
        replicates={"method": "jackknife"},
    )
    result = estimate_survey(rows, design.sample, design.strata, settings)
    release = Release(result.analysis, result.replication, result.estimates, settings, {})
    field = {"sample": design.sample}
    write_analysis_folder(release, tmp_path, ["2020-2022"], ["csv"], field, design.psus, 11)

    expected = result.estimates.query("domain == 'all'").set_index("variable")
    for folder, answer in (("2020-2022", "income"), ("2020-2022/households", "rating")):
        file, codebook = (pd.read_csv(tmp_path / folder / name) for name in ("analysis.csv", "codebook.csv"))
        coefficients = codebook.set_index("column")["variance_coefficient"].dropna()
        totals = file[["weight", *coefficients.index]].T @ file[answer].fillna(0)
        se = np.sqrt(coefficients @ (totals[coefficients.index] - totals["weight"]) ** 2)
        np.testing.assert_allclose(
            [totals["weight"], se], expected.loc[answer, ["estimate", "se"]].astype(float)
        )
        assert not file.filter(like="household_").shape[1] and (tmp_path / folder / "design.R").exists()
    assert "income" not in file
