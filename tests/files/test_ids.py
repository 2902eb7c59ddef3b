import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from psuwalk.errors import InputError
from psuwalk.files import match_ids

COUNTIES = "01001,10,1\n01003,20,2\n02013,5,3\n02016,7,4\n11001,9,5\n"


def test_every_spelling_finds_the_county():
    spellings = [1001, 1001.0, "1001.0", "01001", " 1001 ", "0500000US01001", '="01001"', "'01001"]
    assert match_ids(spellings, ["01001", "10010"]).tolist() == ["01001"] * len(spellings)


def test_a_no_break_space_is_a_space():
    assert match_ids(["doña\u00a0ana"], ["Doña Ana"]).tolist() == ["Doña Ana"]


def test_what_is_unknown_or_could_be_two_ids_matches_nothing():
    ids = pd.Series(["01", "1", "001", "NA", "tx", "1.5", "10", None], index=range(10, 18))
    matched = match_ids(ids, ["01", "1", "NA", "TX", "1.50"])
    assert matched.fillna("?").to_dict() == dict(enumerate(["01", "1", "?", "NA", "TX", "?", "?", "?"], 10))


@given(st.sets(st.integers(0, 10**15 - 1), max_size=20), st.sampled_from(["{}", "{}.0", "1000000US{:015d}"]))
def test_block_ids_match_one_to_one(numbers, spelling):
    known = [f"{number:015d}" for number in numbers]
    assert match_ids([spelling.format(number) for number in numbers], sorted(known)).tolist() == known


@pytest.mark.parametrize(
    "totals",
    [
        "00000,51,1\n01000,30,1\n02000,12,1\n11000,9,1\n",
        "0,51,1\n1000,30,1\n2000,12,1\n",
        "0100000US,51,1\n0400000US01,30,1\n0400000US02,12,1\n",
        "Total,51,1\n",
        "00000,51,1\n",
    ],
)
def test_totals_among_the_counties_are_left_out(read, totals):
    loaded = read("id,pop,rate\n" + totals + COUNTIES, key="id", numbers=["rate", "pop"])
    assert loaded.data["pop"].tolist() == [10, 20, 5, 7, 9]
    assert "of totals" in loaded.notes[-1].message


def test_states_that_cannot_be_shown_to_be_totals_are_kept_with_a_warning(read):
    loaded = read("id,pop,rate\n01000,30,1\n02000,12,1\n11000,9,1\n" + COUNTIES, key="id", numbers=["rate"])
    assert (len(loaded.data), [note.level for note in loaded.notes]) == (8, ["warning"])


@pytest.mark.parametrize("ids", [range(1002), range(1000, 3002), [510872001041000, 510872001041001]])
def test_ids_that_merely_end_in_zeros_are_no_totals(read, ids):
    loaded = read("id,pop\n" + "".join(f"{number},1\n" for number in ids), key="id", numbers=["pop"])
    assert (len(loaded.data), loaded.notes) == (len(ids), [])


def test_a_key_is_neither_repeated_in_another_spelling_nor_rounded(read):
    with pytest.raises(InputError, match="01001: lines 2, 3"):
        read("id,pop\n01001,1\n1001,2\n", key="id")
    for role in ({"key": "id"}, {"text": ["id"]}):
        with pytest.raises(InputError, match=r"(?s)scientific notation.*line 3: 5.10872E\+14"):
            read("id,pop\n01001,1\n5.10872E+14,3\n", **role)
