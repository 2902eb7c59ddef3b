"""An office's file of its sample is taken as it comes, and refused where it belies the design."""

import numpy as np
import pandas as pd
import pytest

from psuwalk import Graph, InputError, WalkSettings, plan_walk
from psuwalk.sampling import pps_probabilities
from psuwalk.schemas.settings.files import FileSource
from psuwalk.schemas.tables.adoption import Adoption
from psuwalk.walk.sample_file import FrameColumns, read_sample

SIZES = np.array([900.0, 70, 110, 130, 90, 150, 170, 80, 120, 60])
PSUS = pd.DataFrame(
    {
        "unit_id": [f"{number:03d}" for number in range(10)],
        "domain": "all",
        "res": ["Urban"] * 5 + ["Rural"] * 5,
        "stratum": ["Urban-C01", *["Urban"] * 4, *["Rural"] * 5],
        "size": SIZES,
        "probability": np.r_[pps_probabilities(SIZES[:5], 3), pps_probabilities(SIZES[5:], 3)],
        "n_areas": 1,
    }
)
DRAWN = PSUS.iloc[[0, 1, 3, 5, 6, 8]]
PI = DRAWN["probability"].to_numpy()


@pytest.fixture
def read(tmp_path):
    def read(table, psus=PSUS, probability=None, **saving):
        table.to_csv(tmp_path / "sample.csv", index=False, **saving)
        graph = Graph.from_positions(psus["unit_id"], [], [])
        plan = plan_walk(psus, graph, WalkSettings(), solve=False, independent_strands=True)
        columns = FrameColumns(id=["ea"], size="hh", given=["res"], probability=probability)
        return read_sample(FileSource(path=tmp_path / "sample.csv"), psus, plan, columns, 2030)

    return read


def with_ids(**columns):
    return pd.DataFrame({"unit_id": DRAWN["unit_id"].to_numpy(), **columns})


def warnings(found):
    return " ".join(note.message for note in found.notes if note.level == "warning")


@pytest.mark.parametrize(
    "table",
    [
        pd.DataFrame({"EA ": [8, 6, 5, 3, 1, 0]}),
        with_ids(stratum=["urban"] * 3 + ["rural"] * 3, res=[1, 1, 1, 2, 2, 2], hh=DRAWN["size"].to_numpy()),
        with_ids(Stratum=[99, 7, 7, 8, 8, 8], probability=PI.round(3), weight=(1 / PI).round(2)),
        with_ids(probability=PI.astype("float32"), weight=np.where(PI < 1, 1 / PI, np.nan)),
        pd.concat([with_ids(year=2030), pd.DataFrame({"unit_id": ["002"], "year": 2029})]),
    ],
)
def test_the_file_may_have_its_own_spellings_codes_and_rounding(read, table):
    found = read(table, sep=";", decimal=",")
    assert found.hits["unit_id"].tolist() == DRAWN["unit_id"].tolist() and not warnings(found)
    record = Adoption.validate(found.record).groupby("status")["statement"].sum()
    checked = {"stratum", "res", "hh", "probability", "weight"}.intersection(table.columns.str.lower())
    assert (
        all(f'"{name}"' in record["checked"] for name in checked) and "replaced" in record["taken on trust"]
    )


def test_two_hits_are_two_rows_or_a_count(read):
    rows = pd.DataFrame({"unit_id": [0, 1, 3, 6, 8, 6]})
    for found in read(rows), read(rows[:5].assign(hits=[1, 1, 1, 2, 1])):
        assert found.hits["unit_id"].tolist() == ["000", "001", "003", "006", "006", "008"]
        assert "more than one hit on 1 PSU (006)" in warnings(found)


def test_exact_probabilities_agree_with_a_frame_that_has_them_rounded(read):
    psus = PSUS.assign(pi=PSUS["probability"].round(2))
    sums = psus.groupby("stratum")["pi"].transform("sum")
    psus["probability"] = psus["pi"] * sums.round() / sums
    assert "within 0.5" in read(with_ids(probability=PI), psus, "pi").record["statement"].sum()


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (pd.DataFrame({"cluster": [1]}), 'no column "unit_id"'),
        (pd.DataFrame({"unit_id": [0, 1, 33]}), "must name PSUs of the design.*\n  line 4: 33"),
        (with_ids()[1:], "certainty PSU must be in the sample once:\n  000: 0 hits"),
        (with_ids(hits=[2, 1, 1, 1, 1, 1]), "000: 2 hits\n.*divide it"),
        (with_ids()[:-1], "Rural: 2 for 3"),
        (with_ids(hits=0.5), "whole number from 1"),
        (with_ids(stratum=[1, 1, 1, 2, 2, 1]), r"line 7 \(008, by the design in Rural\): 1"),
        (with_ids(res=["Urban"] * 4 + ["Rural"] * 2), r"1 row:\n  line 5 \(005"),
        (with_ids(res=["Rural"] * 3 + ["Urban"] * 3), "must agree with the design, but does not in 5 rows"),
        (with_ids(probability=(PI * [1, 1, 1, 1, 1, 1.01]).round(4)), r"1 row:\n  line 7 \(008"),
        (with_ids(weight=7 / PI), "weights of households"),
        (with_ids(year=[2028, 2029] * 3), "no row for 2030"),
    ],
)
def test_a_file_that_belies_the_design_is_refused_with_its_lines(read, table, message):
    with pytest.raises(InputError, match=message):
        read(table)


def test_other_sizes_another_year_and_coarse_weights_are_warned_of(read):
    said = warnings(read(with_ids(hh=DRAWN["size"].to_numpy() + 9, year=2029, weight=(1 / PI).round(1))))
    assert "should be the frame's size" in said and "is for 2029" in said and "Rounding can explain" in said


def test_a_sample_drawn_with_equal_probabilities_does_not_pass_for_one_drawn_by_size(read):
    generator = np.random.default_rng(1)
    size = generator.lognormal(5, 0.6, 2000)
    psus = pd.DataFrame(
        {"unit_id": np.arange(2000).astype(str), "domain": "all", "stratum": "A", "size": size}
    )
    psus["probability"] = 100 * size / size.sum()
    by_size = np.searchsorted(psus["probability"].cumsum(), generator.random() + np.arange(100))
    assert not warnings(read(pd.DataFrame({"unit_id": by_size}), psus))
    equal = generator.choice(2000, 100, replace=False)
    assert "far lower probabilities" in warnings(read(pd.DataFrame({"unit_id": equal}), psus))
