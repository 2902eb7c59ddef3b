"""Two countries' files, from download to field sheets with one design file."""

import shutil

import pandas as pd
import pytest

from benchmarks.enumeration_areas import DESIGN as BURKINA_FASO
from tests.surveys import Survey

LIBERIA = """\
[frame]
path = ["Bassa_EA.shp", "Greater_Monrovia_EA.shp"]
id = "EFEACODE"
size = "HH"
name = "CLNAME"
domain = "CCNAME"
size_floor = 5

[[frame.tables]]
path = "grand_bassa_ruralEAs.dbf"
id = ["CCODE1", "DCODE1", "CLCODE1", "EACODE1"]
on = ["CCODE1", "DCODE1", "CLCODE1", "EACODE1"]
flag = { name = "residence", listed = "rural", unlisted = "urban" }

[formation]
min_size = 40

[stratification]
given = ["CCNAME", "residence"]
n = 30

[draw]
sort_by = ["DNAME", "CLNAME"]

[households]
take = 20
"""
ONE_REGION = ["--set", 'frame.keep={region="Centre-Sud"}', "--set", "stratification.n=30"]


@pytest.mark.parametrize(
    ("files", "design", "options", "strata"),
    [
        ("liberia/*", LIBERIA, [], ["Grand Bassa-rural", "Grand Bassa-urban", "Montserrado-urban"]),
        ("burkina_faso.csv.gz", BURKINA_FASO, ONE_REGION, ["Centre-Sud-Rural", "Centre-Sud-Urban"]),
    ],
    ids=["Liberia", "Burkina Faso"],
)
def test_from_download_to_field_sheets(reference, direct, tmp_path, files, design, options, strata):
    for file in (reference / "data/enumeration_areas").glob(files):
        shutil.copyfile(file, tmp_path / file.name)
    survey = Survey(tmp_path)
    survey.design.write_text(design)
    psus = survey.table(survey.do("advance", "--year", 2030, *options), "psus")
    by_size = psus["probability"] / psus["size"]
    assert (by_size.groupby(psus["stratum"]).std() < 1e-15).all()
    assert survey.attempt("export", "--year", 2030, "--out", tmp_path / "out")[0] == 0
    clusters = pd.read_csv(tmp_path / "out/field/clusters.csv", dtype={"unit_id": str})
    assert len(clusters) == 30 and sorted(set(clusters["stratum"])) == strata
    assert clusters[["name", "longitude", "latitude", "households_to_take"]].notna().all(axis=None)
    sheets = (tmp_path / "out/field/sheets_2030.html").read_text("utf-8")
    assert all(unit in sheets for unit in clusters["unit_id"]) and sheets.count("<svg") >= 30
