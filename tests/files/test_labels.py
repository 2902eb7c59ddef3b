import gzip
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from psuwalk import read_labels, read_table, write_table
from psuwalk.errors import InputError
from psuwalk.estimation import EstimationSettings
from psuwalk.estimation.step1_answers.files import read_inputs
from psuwalk.schemas.settings.answers import Labels

DATA = pd.DataFrame({"unit_id": "A", "cover": [1, 2, 7, np.nan], "sex": list("FMFM")})
COVER = Labels(label="Has cover", values={1: "Yes", 2: "No", 7: "Refused"})
SEX = Labels(values={"F": "Women", "M": "Men"})


def write(path, cover=COVER):
    values = {"cover": cover.values, "sex": SEX.values}
    return write_table(DATA, path, labels={"cover": cover.label}, value_labels=values)


def test_labels_come_back_from_spss_and_stata_even_in_an_archive(tmp_path):
    assert not write(tmp_path / "a.sav") + write(tmp_path / "a.csv")
    assert "Stata labels only whole numbers" in write(tmp_path / "a.dta")[0].message
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.write(tmp_path / "a.dta", "a.dta")
    assert read_labels(tmp_path / "a.sav") == {"cover": COVER, "sex": SEX}
    assert read_labels(tmp_path / "a.zip") == {"cover": COVER}
    assert read_labels(tmp_path / "a.csv") == {}


def test_sas_value_labels_come_from_a_catalogue(tmp_path):
    """The catalogue was written with the ReadStat library."""
    packed, catalogue = Path(__file__).parents[1] / "fixtures/formats.sas7bcat.gz", tmp_path / "f.sas7bcat"
    catalogue.write_bytes(gzip.decompress(packed.read_bytes()))
    formats = {"cover": "COVERF8.", "sex": "$SEXF."}
    pyreadstat.write_xport(
        DATA, tmp_path / "a.xpt", column_labels={"cover": "Has cover"}, variable_format=formats
    )
    assert read_labels(tmp_path / "a.xpt", catalogue=catalogue) == {"cover": COVER, "sex": SEX}
    with pytest.raises(InputError, match="cannot be read as a SAS catalogue"):
        read_labels(tmp_path / "a.xpt", catalogue=packed)
    write(tmp_path / "b.xpt")
    with pytest.raises(InputError, match="has none of the formats"):
        read_labels(tmp_path / "b.xpt", catalogue=catalogue)


def test_the_latest_years_labels_win_with_a_warning_and_the_designs_over_all(tmp_path):
    write(tmp_path / "old.sav")
    write(tmp_path / "new.sav", Labels(values={1: "YES", 2: "Partly"}))
    years = {2031: tmp_path / "new.sav", 2030: tmp_path / "old.sav"}
    inputs = read_inputs(
        EstimationSettings(responses={"years": years}, labels={"Cover": {"values": {7: "?"}}})
    )
    assert inputs.settings.labels["Cover"] == Labels(
        label="Has cover", values={1: "YES", 2: "Partly", 7: "?"}
    )
    assert inputs.notes[0].message.endswith(':\n  cover = 2: "No" in old.sav, "Partly" in new.sav')


def test_a_columns_own_codes_and_flags_are_read_among_numbers(tmp_path):
    (tmp_path / "a.csv").write_text("n,age,ok\n1,99,TRUE\nDK\u200b,7,no\n99,9,NA\n2,8,1\n", "utf-8")
    file = read_table(tmp_path / "a.csv", optional_numbers=["n", "age", "ok"], missing={"N": ["dk", "99"]})
    np.testing.assert_array_equal(file.data.T, [[1, np.nan, np.nan, 2], [99, 7, 9, 8], [1, 0, np.nan, 1]])
    (tmp_path / "a.csv").write_text("n,ok\n1,yes\n2,2\n")
    with pytest.raises(InputError, match="line 2: yes"):
        read_table(tmp_path / "a.csv", numbers=["ok"])
