import re

import pytest

from psuwalk.errors import InputError
from tests.frame.notes import said


def column(values, delimiter=";", **others):
    rows = zip(["pop", *values], *([name, *cells] for name, cells in others.items()), strict=True)
    return "".join(f"x{delimiter}{delimiter.join(map(str, row))}\n" for row in rows)


@pytest.mark.parametrize("mark", ",.")
@pytest.mark.parametrize("delimiter", ",;")
@pytest.mark.parametrize("values", [[873, 3540, 12047], [42, 3540]])
def test_whole_numbers_beside_groups_of_three_show_thousands(read, mark, delimiter, values):
    written = [f'"{value:,}"'.replace(",", mark) for value in values]
    assert read(column(written, delimiter), numbers=["pop"]).data["pop"].tolist() == values


@pytest.mark.parametrize(("mark", "delimiter"), [",,", ",;", ".;"])
def test_hundreds_that_lead_up_to_the_groups_show_thousands(read, mark, delimiter):
    written = ["873", f'"3{mark}541"', f'"12{mark}047"']
    assert read(column(written, delimiter), numbers=["pop"]).data["pop"].tolist() == [873, 3541, 12047]


@pytest.mark.parametrize(("values", "doubted"), [([125, 33.333, 66.667], False), ([250, 1.667, 2.333], True)])
def test_weights_rounded_to_three_places_keep_their_decimal_point(read, values, doubted):
    loaded = read(column(values, ",", income=['"12,000"'] * 3), numbers=["pop", "income"])
    assert loaded.data.to_dict("list") == {"pop": values, "income": [12000] * 3}
    assert ("three decimals" in said(loaded, "warning")) == doubted


@pytest.mark.parametrize("codes", [["1.1", "1.10"], ["1.9", "2.20"], ["1E2", "100"], ["1", "1,3"]])
def test_classes_that_numbers_would_merge_or_misspell_stay_text(read, codes):
    classes = read(column([f'"{code}"' for code in [*codes, "NA"]], ","), codes=["pop"]).data["pop"]
    assert classes.dropna().tolist() == codes


def test_na_is_missing_among_logical_values_as_r_writes_them(read):
    classes = read(column(["TRUE", "NA", "FALSE"]), codes=["pop"]).data["pop"]
    assert classes.isna().tolist() == [False, True, False]


@pytest.mark.parametrize("written", [["1", "1.5", "2.0"], ["1.00", "1.50", "2.00"], ["1", "1,5", "2"]])
def test_classes_that_are_plain_numbers_are_numbers(read, written):
    assert read(column(written), codes=["pop"]).data["pop"].tolist() == [1, 1.5, 2]


@pytest.mark.parametrize(
    "content",
    [
        column(["125", "33,333", "66,667"]),
        column(["0", "1,250", "2,125"]),
        column(["999", "1,250", "2,125"]),
        column(["8730", "3,540", "12,047"]),
        column(["873", "3.540", "12.047"], rate=["0.5", "1.5", "2"]),
        column(["3.540", "12.047"], section=["1.1", "see 1.2"]),
        column(["3.540", "12.047"], area_code=["1.1", "1.2"]),
    ],
)
def test_what_is_no_evidence_of_the_mark_settles_nothing(read, content):
    with pytest.raises(InputError, match="is ambiguous"):
        read(content, numbers=["pop"])


def test_ids_with_points_are_no_evidence_but_a_column_in_thousands_is(read):
    with pytest.raises(InputError, match="is ambiguous"):
        read("area;pop\n1.1;3.540\n1.2;12.047\n", key="area", numbers=["pop"])
    loaded = read("area;pop;homes\n1.1;3.540;873\n1.2;12.047;4.100\n", key="area", numbers=["pop"])
    assert loaded.data["pop"].tolist() == [3540, 12047]


@pytest.mark.parametrize("value", ["5 k", "5 m", "5 bn", "5 cr", "5*"])
def test_a_unit_is_not_taken_for_a_flag(read, value):
    with pytest.raises(InputError, match="a number with a mark or a unit"):
        read(column(["1", value]), numbers=["pop"])


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        ([50, -99999999, -99997, 60], ["-99999999", "-99997"]),
        ([50, -5, -666666666], ["-666666666"]),
        ([31, 47, 998, 999], ["998", "999"]),
        ([1, 2] * 10 + [9], ["9"]),
        ([40, 35, -1, -9], ["-9", "-1"]),
        ([-120, -99, 45], []),
        ([18, 85, 99, 40, 50, 60], []),
        ([-1, 0, 1], []),
        ([1, 2, 9], []),
    ],
)
def test_likely_missing_codes_are_warned_of_until_they_are_listed(read, values, codes):
    warned = said(read(column(values), numbers=["pop"]), "warning")
    assert re.findall(r"(\S+) is taken as a real value in pop", warned) == codes
    assert not said(read(column(values), {"missing_values": codes}, optional_numbers=["pop"]), "warning")
