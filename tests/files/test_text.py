import codecs
import csv
import gzip
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from psuwalk.errors import InputError
from psuwalk.files import delimited, read_header, read_table, read_text

COLUMNS = {"text": ["id", "name"], "numbers": ["pop", "rate"]}
HEADER = "id,name,pop,rate\n"
BODY = "01001,Doña Ana,55869,1.5\n01003,NA,1200000,12.25\n35013,None,987,0.125\n"
CLEAN = HEADER + BODY
EXPECTED = {
    "id": ["01001", "01003", "35013"],
    "name": ["Doña Ana", "NA", "None"],
    "pop": [55869.0, 1200000.0, 987.0],
    "rate": [1.5, 12.25, 0.125],
}
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")

# Each form of the file, and a word from the guess that it must put on record.
FORMS = {
    "clean": (CLEAN, None),
    "byte-order mark": (codecs.BOM_UTF8 + CLEAN.encode(), None),
    "utf-16": (CLEAN.encode("utf-16"), None),
    "utf-32": (CLEAN.encode("utf-32"), None),
    "utf-16 with no mark": (CLEAN.encode("utf-16-be"), "utf-16-be"),
    "latin-1": (CLEAN.encode("latin-1"), 'cp1252, which gives "Doña"'),
    "separate accents": (CLEAN.replace("ñ", "n\u0303"), None),
    "windows line ends": (CLEAN.replace("\n", "\r\n"), None),
    "doubled returns": (CLEAN.replace("\n", "\r\r\n"), None),
    "old mac line ends": (CLEAN.replace("\n", "\r"), None),
    "no last line end": (CLEAN.rstrip(), None),
    "gzip": (gzip.compress(CLEAN.encode()), None),
    "tabs": (CLEAN.replace(",", "\t"), "tabs"),
    "bars": (CLEAN.replace(",", "|"), "bars"),
    "spaces": (CLEAN.replace("Doña Ana", '"Doña Ana"').replace(",", "   "), "spaces"),
    "separator line": ("sep=;\n" + CLEAN.replace(",", ";"), "semicolons"),
    "decimal commas": (EUROPEAN, "comma as the decimal mark"),
    "thousands points": (EUROPEAN.replace("55869", "55.869").replace("1200000", "1.200.000"), "comma as"),
    "thousands spaces": (
        EUROPEAN.replace("55869", "55\u00a0869").replace("1200000", "1 200 000"),
        "comma as",
    ),
    "thousands commas": (CLEAN.replace("55869", '"55,869"').replace("1200000", '"1,200,000"'), None),
    "lakhs": (CLEAN.replace("1200000", '"12,00,000"'), None),
    "thousands settled by another column": (CLEAN.replace("55869", '"55,869"'), "other columns"),
    "titles": ("Counties\nSource: a census, of 2020\n\n" + CLEAN, "line 4 as the column names"),
    "title that is a column's name": ("pop,,,\n" + CLEAN, "line 2 as the column names"),
    "group names": (",,People,\n" + CLEAN, "line 2 as the column names"),
    "labels row": (HEADER + "Code,County,Population 2019,Rate\n" + BODY, "line 2 as a second header"),
    "units row": (HEADER + ",,persons,%\n" + BODY, "line 2 as a second header"),
    "blank rows": (CLEAN.replace("\n", "\n\n,,,\n  \n"), None),
    "comment": (CLEAN.replace("35013", "# New Mexico\n35013"), None),
    "footnotes": (CLEAN + "\nProvisional\nSource: a census, 2020\n", "line 6, 7 as footnotes"),
    "padded footnote": (CLEAN + "* Provisional,,,\n", "line 5 as footnotes"),
    "footnote with a comma": (CLEAN + "These data are as of January 5, 2021.\n", "line 5 as footnotes"),
    "total": (CLEAN + "Total,,1256856,\nNote: rounded\n", "line 5 as a row of totals"),
    "letter case and spaces": (" ID , Name,POP\u00a0,Rate \n" + BODY, None),
    "padding": (CLEAN.replace(",", " , ").replace("Doña Ana ", '"Doña Ana"'), None),
    "trailing commas": (CLEAN.replace("\n", ",\n"), None),
    "trailing commas below the header": (HEADER + BODY.replace("\n", ",\n"), None),
    "one trailing comma": (CLEAN.replace("12.25", "12.25,,"), None),
    "empty first column": ("".join(f",{line}\n" for line in CLEAN.splitlines()), None),
}


@pytest.mark.parametrize(("content", "guess"), FORMS.values(), ids=FORMS)
def test_every_form_gives_the_clean_table_and_records_its_guess(read, content, guess):
    loaded = read(content, **COLUMNS)
    assert loaded.data.to_dict("list") == EXPECTED
    assert list(loaded.data.dtypes) == ["str", "str", "float64", "float64"]
    guesses = [note.message for note in loaded.notes if note.level == "guess"]
    assert any(guess in message for message in guesses) if guess else not loaded.notes


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", ["Côte-d’Or", "Mayagüez", "São João", "Großräschen", "Þórshöfn"]),
        ("cp1251", ["Московская область", "Нижний Новгород", "Республика Карелия", "Пермский край"]),
        ("cp1250", ["Łódź", "Białystok", "Częstochowa", "Świętokrzyskie", "Elbląg", "Wałbrzych"]),
    ],
)
def test_windows_code_pages_are_told_apart(read, encoding, names):
    content = "name,pop\n" + "".join(f"{name},1\n" for name in names)
    assert read(content.encode(encoding), text=["name"]).data["name"].tolist() == names


def test_a_stated_encoding_is_used_and_not_called_a_guess(read):
    loaded = read("name,pop\nPlzeň,1\n".encode("cp1250"), {"encoding": "cp1250"}, text=["name"])
    assert (loaded.data["name"].tolist(), loaded.notes) == (["Plzeň"], [])


FAULTS = {
    "mixed encodings": (
        CLEAN.encode() + b"2,\xc3\xa9,1,1\n3,\xe9,1,1\n",
        r"line 6 is not valid utf-8.*--encoding",
    ),
    "text in numbers": (
        CLEAN.replace("987", "(X)"),
        r'line 4: \(X\)\nIf "\(X\)" means missing.*missing_values',
    ),
    "text in the first row": (CLEAN.replace("55869", "many"), "line 2: many"),
    "words across the first row": (CLEAN.replace("55869,1.5", "many,few"), "line 2: many.*line 2: few"),
    "infinity": (CLEAN.replace("987", "inf"), "line 4: inf"),
    "footnote mark": (CLEAN.replace("987", "987²"), "line 4: 987²"),
    "wrong grouping": (CLEAN.replace("987", '"9,8,7"'), "line 4: 9,8,7"),
    "two decimal marks": (CLEAN.replace("0.125", '"0,125"'), "line 4: 0,125"),
    "empty number": (CLEAN.replace("987", ""), r'"pop" must have a value.*line 4: \(empty\)'),
    "empty text": (CLEAN.replace("None", " "), r'"name" must have a value.*line 4'),
    "last row with an id alone": (CLEAN + "35015,,,\n", "line 5"),
    "unquoted thousands": (CLEAN.replace("55869", "55,869"), "line 2 has 5"),
    "shift into an unnamed column": (
        CLEAN.replace("\n", ",\n").replace("987,0.125,", "9,87,0.1"),
        "line 4 has 5",
    ),
    "cut short": (CLEAN[:-8], "line 4 has 3"),
    "subheading": (CLEAN.replace("35013", "New Mexico\n35013"), "line 4 has 1.*--skip-rows"),
    "open quote": (CLEAN.replace("Doña", '"Doña').replace("None", 'None"'), "quote on line 2 is left open"),
    "open quote in the last field": (CLEAN.replace("1.5", '"1.5'), "quote on line 2 is left open"),
    "no such column": (CLEAN.replace("pop", "pops"), 'no column "pop". Did you mean "pops"'),
    "column twice": (CLEAN.replace("name", "pop"), '2 columns are named "pop"'),
    "header alone": (HEADER, "no rows of data"),
    "nothing": ("", "is empty"),
    "blank lines alone": ("\n \n", "is empty"),
    "web page": ("<!DOCTYPE html><html>", "web page"),
    "picture": (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\x01\x02\xff\xfe", "not in a format that can be read"),
}


@pytest.mark.parametrize(("content", "message"), FAULTS.values(), ids=FAULTS)
def test_a_fault_names_the_file_the_place_and_the_cause(read, content, message):
    with pytest.raises(InputError, match=f"(?s)areas.csv: .*{message}"):
        read(content, **COLUMNS)


def test_all_faults_come_at_once(read):
    with pytest.raises(InputError) as caught:
        read("id,pop\n1,x\n1,\n,3\n", key="id", numbers=["pop", "area"])
    for fault in (
        'no column "area"',
        "line 2 (1): x",
        "1: lines 2, 3",
        "must hold an id",
        "line 3 (1): (empty)",
    ):
        assert fault in str(caught.value)


@pytest.mark.parametrize(
    ("content", "setting", "value"),
    [
        ("id;pop\na;1.234\nb;987\n", {"decimal": ","}, 1234),
        ("pop\n1.234\n987\n", {"decimal": "."}, 1.234),
        ('id,pop\na,"1,234"\nb,987\n', {"thousands": ","}, 1234),
        ("id\tpop\na\t1,234\nb\t987\n", {"thousands": "."}, 1.234),
        ("id;pop;x;y\na;1.234;0.5;0,5\n", {"decimal": "."}, 1.234),
    ],
)
def test_a_mark_that_nothing_settles_is_refused_until_it_is_set(read, content, setting, value):
    with pytest.raises(InputError, match=r"(?s)is ambiguous.*line 2: 1.234.*--decimal"):
        read(content, numbers=["pop"])
    assert read(content, setting, numbers=["pop"]).data["pop"].iloc[0] == value


@pytest.mark.parametrize("other", ["a", '"1,2"'])
def test_three_decimals_between_commas_are_decimals(read, other):
    content = f"other,weight\n{other},1.234\n{other},12.345\n{other},7\n"
    for columns in ({"numbers": ["weight"]}, {"keep_others": True}):
        loaded = read(content, **columns)
        assert loaded.data["weight"].tolist() == [1.234, 12.345, 7]
        assert any(note.level == "guess" and "commas separate" in note.message for note in loaded.notes)
        assert any(note.level == "warning" for note in loaded.notes) == (other != "a")
    assert read(content, {"thousands": "."}, numbers=["weight"]).data["weight"].tolist() == [1234, 12345, 7]


def test_three_decimals_between_commas_settle_quoted_thousands(read):
    assert read('weight,income\n1.234,"12,000"\n', numbers=["income"]).data["income"].tolist() == [12000]


def test_a_column_that_was_not_asked_for_can_settle_the_mark(read):
    assert read("pop;share\n1.234;0,5\n", numbers=["pop"]).data["pop"].tolist() == [1234]


def test_a_value_far_down_can_settle_the_mark(read):
    assert read("pop\n" + "1.234\n" * 5000 + "1.234.567\n", numbers=["pop"]).data["pop"].iloc[0] == 1234


def test_missing_codes_apply_to_numbers_and_optional_text_but_never_to_ids(read):
    content = "id,kind,pop\n-99,-99,-99.0\nNA,NA,NA\nb,,(X)\nc,x,\u22125\n"
    columns = {"key": "id", "optional_text": ["kind"], "optional_numbers": ["pop"]}
    loaded = read(content, {"missing_values": [-99, "(X)"]}, **columns)
    assert loaded.data.astype(object).fillna("?").to_dict("list") == {
        "id": ["-99", "NA", "b", "c"],
        "kind": ["?", "NA", "?", "x"],
        "pop": ["?", "?", "?", -5],
    }
    assert 'took "NA" as a missing value (in pop)' in loaded.notes[0].message


def test_other_columns_become_numbers_only_where_nothing_is_lost(read):
    content = "code,whole,gaps,long,word,flag\n01,1,1.5,12345678901234567890,NA,1\n2,2,,1,x,2 of 3\n"
    loaded = read(content, keep_others=True)
    assert list(loaded.data.dtypes) == ["str", "int64", "float64", "str", "str", "str"]
    assert (loaded.data["word"].tolist(), loaded.notes) == (["NA", "x"], [])


def test_codes_are_numbers_where_that_loses_nothing_and_na_is_missing_among_numbers(read):
    content = "Sex,Region,Country,y\n1,01,NA,1\nNA,.,ZA,2\n2,02,,3\n"
    data = read(content, codes=["sex", "region", "country", "y"], text=["y"]).data
    assert data.astype(object).fillna("?").to_dict("list") == {
        "y": ["1", "2", "3"],
        "sex": [1, "?", 2],
        "region": ["01", "?", "02"],
        "country": ["NA", "ZA", "?"],
    }


def test_a_pattern_gives_columns_spelt_as_it_is(read):
    loaded = read("BIRTHS_2011,deaths_2011,Births_2012\n1,2,3\n", numbers=["births_*"])
    assert loaded.data.to_dict("list") == {"births_2011": [1], "births_2012": [3]}


def test_labels_that_differ_only_in_spelling_are_pointed_out(read):
    loaded = read("stratum,y\nNorth,1\nNorth,2\nnorth,3\n", text=["stratum"])
    assert [note.level for note in loaded.notes if '"North" and "north"' in note.message] == ["warning"]


def test_codes_written_as_floats_are_whole_again(read):
    assert read("a,b\n1.0,1.0\n12.0,1.1\n", text=["a", "b"]).data.to_dict("list") == {
        "a": ["1", "12"],
        "b": ["1.0", "1.1"],
    }


def test_the_header_and_the_rows_to_skip_can_be_set(read):
    content = "id,pop\nold,1\n\nid,pop\na,2\nSouth\nb,3\n"
    loaded = read(content, {"header_row": 4, "skip_rows": [6]}, text=["id"], numbers=["pop"])
    assert loaded.data["pop"].to_dict() == {5: 2, 7: 3}


def test_header_and_text_alone(tmp_path):
    path = tmp_path / "links.txt"
    path.write_bytes("A title\nFrom|To\nDoña|2\n".encode("latin-1"))
    assert read_header(path) == ["From", "To"]
    assert read_text(path)[0] == "A title\nFrom|To\nDoña|2\n"


def test_lines_are_counted_across_blocks(read, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 100)
    lines = ["line,remark"]
    while len(lines) < 300:
        number = len(lines) + 1
        lines += [[f"{number},x"], [""], [f'{number},"a', 'b"'], ["# no data"], [f"{number},x,,"]][
            number % 7 % 5
        ]
    data = read("\n".join(lines), numbers=["line"]).data
    assert len(data) > 100
    assert data["line"].tolist() == data.index.tolist()


@given(
    rows=st.lists(
        st.tuples(
            st.text('abcé,;"\t| ', min_size=1, max_size=8).map(str.strip).filter(bool),
            st.floats(-1e12, 1e12),
        ),
        min_size=1,
        max_size=8,
    ),
    delimiter=st.sampled_from(",;\t|"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_whatever_the_csv_module_writes_comes_back_exactly(
    tmp_path_factory, rows, delimiter, encoding, quoting
):
    rows = [*rows, ("a", 0.5)]
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, quoting=quoting).writerows([("name", "value"), *rows])
    path = tmp_path_factory.mktemp("csv") / "any.csv"
    path.write_bytes(text.getvalue().encode(encoding))
    assert list(read_table(path, text=["name"], numbers=["value"]).data.itertuples(index=False)) == rows


@given(
    cents=st.lists(st.integers(-(10**11), 10**11), min_size=1, max_size=6),
    marks=st.sampled_from([",.", ".,", " ,", " .", "'.", "\u202f,"]),
)
def test_grouped_numbers_are_read_in_any_convention(tmp_path_factory, cents, marks):
    path = tmp_path_factory.mktemp("numbers") / "any.tsv"
    written = [f"{amount / 100:,.2f}".translate(str.maketrans(",.", marks)) for amount in cents]
    path.write_text("id\tvalue\n" + "".join(f"1\t{number}\n" for number in written), encoding="utf-8")
    assert read_table(path, numbers=["value"]).data["value"].tolist() == [amount / 100 for amount in cents]


def test_an_answer_may_run_over_several_lines(read):
    loaded = read('id,remark\n1,"No.\nWell, maybe, later"\n2,Yes\n', text=["remark"])
    assert loaded.data["remark"].to_dict() == {2: "No.\nWell, maybe, later", 4: "Yes"}
