import os

import geopandas as gpd
import numpy as np
import pandas as pd
import pyreadstat
import pytest

from psuwalk.errors import InputError
from psuwalk.export import export_run, masking
from tests.modes import mode_of, umask

FORMATS = ("csv", "xlsx", "parquet", "dta", "sav", "xpt")
FIRST, SECOND = "analysis/2020-2021", "analysis/2021-2022"
KEY = "field/CONFIDENTIAL_mask_key.csv"


@pytest.fixture
def export(tmp_path, design):
    def run(folder="out", **arguments):
        arguments = {"sample": design.sample, "psus": design.psus, "mask_seed": 11} | arguments
        return tmp_path / folder, export_run(tmp_path / folder, **arguments)

    return run


def warnings_of(result):
    return "\n".join(note.message for note in result.notes if note.level == "warning")


@pytest.mark.skipif(os.name != "posix", reason="modes")
@pytest.mark.parametrize(("mode", "field", "file"), [(0o755, 0o700, 0o600), (0o2775, 0o2770, 0o660)])
def test_the_field_files_are_private_unless_the_folder_is_a_groups(
    export, analysis, tmp_path, mode, field, file
):
    tmp_path.chmod(mode)
    with umask(0o002):
        folder, _ = export("done!", analysis=analysis)
    assert (mode_of(folder / "field"), mode_of(folder / KEY)) == (field, 0o600)
    assert mode_of(folder / "field/sample.csv") == mode_of(folder / "field/sample.gpkg") == file
    assert mode_of(folder / FIRST / "analysis.csv") == 0o664


def test_the_field_gets_tables_and_a_map_of_what_was_sampled(export, design):
    shapes = design.psus[["unit_id", "geometry"]].assign(segment_id=design.psus["unit_id"] + "-001")
    shapes.geometry = shapes.scale(0.5, 0.5)
    segments = design.sample.assign(segment_id=design.sample["unit_id"] + "-001")
    members = pd.DataFrame(shapes[["unit_id", "segment_id"]]).assign(block_id=shapes["unit_id"] + "999")
    assignment = pd.DataFrame({"area_id": design.psus["unit_id"], "unit_id": design.psus["unit_id"]})
    folder, result = export(segments=segments, segment_shapes=shapes, members=members, assignment=assignment)

    names = [
        "clusters.csv",
        "psu_areas.csv",
        "sample.csv",
        "sample.gpkg",
        "segment_blocks.csv",
        "segments.csv",
    ]
    names += [f"sheets_{year}.html" for year in (2020, 2021, 2022)]
    assert result.paths == sorted(folder.glob("*/*")) == [folder / "field" / name for name in names]
    table = pd.read_csv(folder / "field/sample.csv", dtype={"unit_id": str})
    pd.testing.assert_frame_equal(table[list(design.sample)], design.sample)
    assert table["name"].tolist() == design.psus.set_index("unit_id")["name"][table["unit_id"]].tolist()
    blocks = pd.read_csv(folder / "field/segment_blocks.csv", dtype=str)
    assert blocks["block_id"].tolist() == sorted(set(design.sample["unit_id"] + "999"))
    for layer, source in (("psus", design.psus), ("segments", shapes)):
        features = gpd.read_file(folder / "field/sample.gpkg", layer=layer)
        assert features["unit_id"].tolist() == design.sample["unit_id"].tolist()
        expected = source.set_index("unit_id").geometry[features["unit_id"]]
        assert features.geom_equals(expected, align=False).all()


def test_each_period_has_its_own_shapes(export, design):
    periods = pd.concat(
        [design.psus.assign(period=1), design.psus.assign(period=2, geometry=design.psus.scale(2))]
    )
    folder, _ = export(psus=periods, sample=design.sample.assign(period=1 + (design.sample["year"] == 2022)))
    features = gpd.read_file(folder / "field/sample.gpkg")
    assert (features.area == 1e8 * features["period"]).all()


def test_every_format_holds_the_same_file_and_the_codebook_describes_it(export, analysis):
    folder, _ = export(
        analysis=analysis.rename(columns={"rating": "Weight", "income": "revenu année"}),
        formats=FORMATS,
        window="2020-2021",
    )
    assert not (folder / SECOND).exists()
    stem = folder / FIRST / "analysis"
    expected = pd.read_parquet(stem.with_suffix(".parquet"))
    codebook = pd.read_csv(folder / FIRST / "codebook.csv").set_index("column")
    short, meta = pyreadstat.read_xport(stem.with_suffix(".xpt"))
    assert (list(expected), list(short)) == (codebook.index.tolist(), codebook["xpt_name"].tolist())
    assert codebook.loc[["revenu_annee", "Weight_2"], "original_name"].tolist() == ["revenu année", "Weight"]
    assert codebook["n_missing"].tolist() == expected.isna().sum().tolist()
    assert codebook.loc["weight", "maximum"] == pytest.approx(expected["weight"].max())
    assert meta.column_names_to_labels["weight"] == codebook.loc["weight", "description"]
    for back in (
        pd.read_csv(stem.with_suffix(".csv")),
        pd.read_excel(stem.with_suffix(".xlsx"), engine="calamine"),
        pd.read_stata(stem.with_suffix(".dta")),
        pd.read_spss(stem.with_suffix(".sav")),
        short.set_axis(list(expected), axis=1),
    ):
        pd.testing.assert_frame_equal(back, expected, check_dtype=False, rtol=1e-14)


def test_the_key_alone_undoes_the_mask(export, analysis, design):
    folder, _ = export(analysis=analysis)
    key = pd.read_csv(folder / KEY)
    assert key["variance_unit"].is_unique
    assert key["masked_psu"].is_unique
    columns = ["window", "year", "variance_stratum", "variance_unit", "weight", "income", "rating"]
    files = pd.concat([pd.read_csv(folder / window / "analysis.csv") for window in (FIRST, SECOND)])
    pd.testing.assert_frame_equal(
        *(table[columns].sort_values(columns, ignore_index=True) for table in (files.merge(key), analysis))
    )
    released = " ".join(path.read_text() for path in folder.glob("analysis/*/*"))
    assert not [name for name in [*design.psus["stratum"], *design.psus["name"]] if name in released]
    assert not files.astype(str).isin(set(design.psus["unit_id"])).any(axis=None)


def test_nothing_depends_on_the_order_of_rows_and_codes_not_on_the_order_of_names(export, analysis):
    folder, _ = export(analysis=analysis)
    shuffled, _ = export("shuffled", analysis=analysis.sample(frac=1, random_state=1))
    for name in (KEY, f"{FIRST}/analysis.csv", f"{FIRST}/codebook.csv"):
        assert (folder / name).read_bytes() == (shuffled / name).read_bytes()
    assert pd.read_csv(folder / FIRST / "analysis.csv")["masked_stratum"].is_monotonic_increasing
    assert not pd.read_csv(folder / KEY)["masked_stratum"].is_monotonic_increasing


def test_a_code_is_kept_as_the_survey_grows_but_not_under_another_seed(analysis):
    whole, part = masking.make_key(analysis, 1), masking.make_key(analysis[analysis["domain"] == "West"], 1)
    assert len(part.merge(whole)) == len(part) < len(whole)
    assert set(whole["masked_psu"]).isdisjoint(masking.make_key(analysis, 2)["masked_psu"])


def test_names_that_draw_the_same_code_are_kept_apart(analysis, monkeypatch):
    monkeypatch.setattr(masking, "CODES", 11)
    assert masking.make_key(analysis, 1)["masked_psu"].nunique() == 11


def test_answers_that_give_a_place_away_are_left_out(export, analysis, design):
    names = design.psus.set_index("unit_id")["name"]
    revealing = {
        "county": analysis["unit_id"].astype(float),
        "case": "R" + analysis["unit_id"] + analysis.index.astype(str),
        "place": analysis["unit_id"].map(names).str.upper(),
        "team": "team " + analysis["stratum"],
        "masked_psu": 1,
    }
    folder, result = export(
        analysis=analysis.assign(**revealing, zone=np.where(analysis["rating"] > 1, "007", "=A1"))
    )
    file = pd.read_csv(folder / FIRST / "analysis.csv")
    assert list(file)[7:] == ["income", "rating", "zone"]
    assert set(file["zone"]) == {"007", "'=A1"}
    for name in [*revealing, "unit_id", "cluster", "stratum", "strand"]:
        assert f"\n  {name}" in warnings_of(result)
    assert any("of one PSU" in note.message and "Capital" in note.message for note in result.notes)


def test_answers_that_equal_short_ids_by_chance_are_kept(export, analysis, design):
    numbers = {unit: str(number) for number, unit in enumerate(design.sample["unit_id"].unique(), start=1)}
    sample, psus, rows = (
        table.assign(unit_id=table["unit_id"].replace(numbers))
        for table in (design.sample, design.psus, analysis)
    )
    rows = rows.assign(persons=1.0, where=rows["unit_id"]).drop(columns="cluster")
    folder, _ = export(sample=sample, psus=psus, analysis=rows)
    assert list(pd.read_csv(folder / FIRST / "analysis.csv"))[7:] == ["income", "rating", "persons"]


def test_a_failed_export_changes_nothing_and_leftovers_are_named(export, analysis):
    folder, first = export(analysis=analysis)
    before = {path: path.read_bytes() for path in first.paths}
    with pytest.raises(InputError, match=r"analysis\.xpt.*remark"):
        export(analysis=analysis.assign(remark="x" * 201), formats=["csv", "xpt"], mask_seed=12)
    assert {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()} == before
    assert f"{SECOND}/analysis.csv" in warnings_of(export(analysis=analysis, window="2020-2021")[1])


def test_bad_requests_are_refused(export, analysis, design, tmp_path):
    with pytest.raises(InputError, match=r'(?s)"xls".*Did you mean "xlsx".*"2019".*2020-2021, 2021-2022'):
        export(analysis=analysis, formats=["xls"], window="2019")
    with pytest.raises(InputError, match="cannot name a folder"):
        export(analysis=analysis.assign(window="2020/21"))
    with pytest.raises(InputError, match="07061"):
        export(psus=design.psus[:-1])
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot be used as a folder"):
        export("file")


def test_a_run_without_estimates_has_only_field_files(export, analysis):
    folder, _ = export(analysis=analysis[:0])
    assert [path.name for path in folder.iterdir()] == ["field"]
