import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from psuwalk.errors import InputError
from psuwalk.files import read_table
from tests.files.writers import write_xlsx
from tests.frame.notes import said


def table(rows):
    return "id,pop\n" + "".join(f"{code},{size}\n" for code, size in rows.items())


HIERARCHIES = {
    "NUTS": (
        {"AB111": 100, "AB112": 200, "AB121": 150, "AB122": 250},
        {"AB11": 300, "AB12": 400, "AB1": 700, "AB": 700},
    ),
    "digits": ({"111": 10, "112": 20, "121": 15, "122": 26}, {"11": 30, "12": 41, "1": 71}),
    "filled with zeros": ({"111": 10, "112": 20, "121": 15, "122": 26}, {"110": 30, "120": 41, "100": 71}),
    "dotted": ({"1.1.1": 1, "1.1.2": 2, "1.12.1": 4, "1.12.2": 9}, {"1.1": 3, "1.12": 13}),
    "cities that are states": ({"02000": 180, "11000": 360, "09161": 13, "09162": 150}, {"09000": 163}),
    "rounded": (
        {f"R{a}{b}": 100 * a + b for a in (1, 2, 3) for b in (1, 2)},
        {"R1": 205, "R2": 400, "R3": 605},
    ),
    "a known word": ({"Nord": 10, "Süd": 25}, {"Insgesamt": 35}),
    "a word among codes": ({"A1": 10, "A2": 25, "A3": 7}, {"Kokku": 42}),
    "a word above subtotals": ({"A11": 1, "A12": 2, "A21": 4, "A22": 9}, {"A1": 3, "A2": 13, "Total": 16}),
}


@pytest.mark.parametrize(("areas", "totals"), HIERARCHIES.values(), ids=HIERARCHIES)
def test_rows_that_others_add_up_to_are_left_out(read, areas, totals):
    for rows in (areas | totals, totals | areas):
        loaded = read(table(rows), key="id", numbers=["pop"])
        assert dict(loaded.data.to_numpy()) == areas
        assert "of totals" in loaded.notes[-1].message


@pytest.mark.parametrize(
    ("rows", "warning"),
    [
        ({"A": 100, "B": 300, "C": 400}, "equal the sum of other rows, which may be chance: 4 (C)"),
        ({"Harju": 10, "Tartu": 25, "Viru": 7, "Kokku": 42}, "5 (Kokku)"),
        ({"10": 30, "11": 10, "12": 20, "21": 9}, "2 (10)"),
        ({"1": 100, "2": 200, "3": 300, "Rest": 600}, "5 (Rest)"),
        ({"AB11": 500, "AB111": 100, "AB112": 200}, None),
        ({"Jumla": 119, "Humla": 55, "Dolpa": 42}, None),
        ({"R1": 101, "R2": 50, "R3": 49, "Capital": 202}, "5 (Capital)"),
    ],
)
def test_a_row_that_is_not_proved_a_total_stays(read, rows, warning):
    loaded = read(table(rows), key="id", numbers=["pop"])
    assert dict(loaded.data.to_numpy()) == rows
    assert warning in said(loaded, "warning") if warning else not loaded.notes


@pytest.mark.parametrize("code", ["A", "Remote"])
def test_a_cost_that_happens_to_add_up_proves_nothing_against_the_counts(read, code):
    content = f"id,N,cost\nA1,100,11\nA2,250,12\nA3,70,14\n{code},20,37\n"
    assert len(read(content, key="id", numbers=["N", "cost"]).data) == 4


def test_a_stratum_whose_count_is_not_the_sum_stays_though_its_cost_is(read):
    content = "id,N,cost\nNorth,500,2\nNorth East,300,1\nNorth West,400,1\nSouth,100,3\n"
    assert read(content, key="id", numbers=["N", "cost"]).data["N"].tolist() == [500, 300, 400, 100]


def test_only_the_states_that_add_up_are_left_out(read):
    counties = {f"0{state}00{county}": 10 * county for state in (1, 2, 4) for county in (1, 3)}
    loaded = read(table(counties | {"01000": 40, "02000": 40, "04000": 900}), key="id", numbers=["pop"])
    assert loaded.data["id"].tolist() == [*counties, "04000"]
    assert "do not add up to them: 10 (04000)" in said(loaded, "warning")


@given(
    st.integers(4, 1500), st.integers(0, 10**6), st.sampled_from(["{}", "{:05d}", "EA{}", "5108720010{:05d}"])
)
def test_rows_that_are_merely_numbered_all_stay(tmp_path_factory, count, seed, spelling):
    sizes = np.random.default_rng(seed).integers(0, 1 + seed % 7, count) + seed % 2
    path = tmp_path_factory.mktemp("serial") / "areas.csv"
    path.write_text(table({spelling.format(number): size for number, size in enumerate(sizes)}))
    assert len(read_table(path, key="id", numbers=["pop"]).data) == count


def test_a_row_called_total_needs_a_column_that_adds_up(read, tmp_path):
    rows = [["name", "pop", "rate"], ["a", 10, 0.5], ["b", 30, 0.1], ["Total", 40, 0.2]]
    content = "".join(",".join(map(str, row)) + "\n" for row in rows)
    for file in (content, write_xlsx(tmp_path / "book.xlsx", Data=rows).read_bytes()):
        assert read(file, numbers=["rate"]).data["rate"].tolist() == [0.5, 0.1]
    for key in ("name", None):
        with pytest.raises(InputError, match=r'(?s)line 4 is called "Total", but.*--skip-rows'):
            read(content.replace("40", "90"), key=key, numbers=["pop"])


def test_a_last_row_that_adds_up_rows_with_no_ids_is_pointed_out(read):
    loaded = read("stratum,y\na,3\na,5\nb,9\nKokku,17\n", text=["stratum"], numbers=["y"])
    assert len(loaded.data) == 4
    assert 'line 5 equals the sum of the others in "y"' in said(loaded, "warning")
