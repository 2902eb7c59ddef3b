import pytest

from psuwalk.errors import InputError
from tests.files.writers import write_xlsx
from tests.frame.notes import said

BODY = "a,A,10,11,21\nb,B,20,21,41\n"
MERGED = {
    "ids in the upper row": "Code,Name,Population,,\n,,Male,Female,Total\n",
    "ids in the lower row": ",,Population,,\nCode,Name,Male,Female,Total\n",
    "ids in both": "Code,Name,Population,,\nCode,Name,Male,Female,Total\n",
    "label repeated": "Code,Name,Population,Population,Population\n,,Male,Female,Total\n",
    "three rows": "Title\nCode,Name,Census,,\n,,Population,,\n,,Male,Female,Total\n",
    "units below": "Code,Name,Population,,\n,,Male,Female,Total\n,,persons,persons,persons\n",
}


@pytest.mark.parametrize("header", MERGED.values(), ids=MERGED)
@pytest.mark.parametrize("as_sheet", [False, True])
def test_a_column_under_a_merged_header_is_named_by_its_labels(read, tmp_path, header, as_sheet):
    content = header + BODY
    if as_sheet:
        rows = [[int(c) if c.isdigit() else c for c in line.split(",")] for line in content.splitlines()]
        content = write_xlsx(tmp_path / "book.xlsx", Data=rows).read_bytes()
    with pytest.raises(InputError, match=r'"Population" over 3 columns.*Population Total'):
        read(content, key="Code", numbers=["Population"])
    for name in ("population total", "Total"):
        for key in ("Code", None):
            assert read(content, key=key, numbers=[name]).data[name].tolist() == [21, 41]


@pytest.mark.parametrize(
    ("header", "vague", "exact"),
    [
        (",,2019,,2020\nCode,Name,Male,Female,Male\n", "Male", "2020 Male"),
        ("Code,Name,Population,,\n,,2018,2019,2020\n", "Population", "Population 2020"),
        ("Code,Name,Age,,\n,,0-14,15-64,65+\n", "Age", "65+"),
        ("Code,Name,Sex,,\n,,M,F,T\n", "Sex", "Sex T"),
    ],
)
def test_a_label_over_several_columns_is_not_taken_for_the_first(read, header, vague, exact):
    with pytest.raises(InputError, match="Name one of them"):
        read(header + BODY, key="Code", numbers=[vague])
    assert read(header + BODY, key="Code", numbers=[exact]).data[exact].tolist() == [21, 41]


def test_a_merged_cell_with_no_labels_under_it_is_pointed_out(read):
    loaded = read("Code,Name,Population,,Area\n" + BODY, key="Code", numbers=["Population"])
    assert 'can be named as "column 4"' in said(loaded, "warning")


def test_an_unnamed_first_column_is_named_by_its_position(read):
    content = '"","pop"\n"North",10\n"South",30\n'
    assert read(content, key="column 1", numbers=["pop"]).data["column 1"].tolist() == ["North", "South"]
    with pytest.raises(InputError, match='call it "column 1"'):
        read(content, key="", numbers=["pop"])


def test_hxl_tags_are_a_header_and_name_the_columns_too(read):
    content = "name,pop\n#adm2+name,#population +total\nA,100\nB,250\n"
    for name in ("pop", "#population +total"):
        assert read(content, key="name", numbers=[name]).data[name].tolist() == [100, 250]


@pytest.mark.parametrize("cells", ["[c],[x]", "geheim,entfällt", "(D),(X)", ",", "..,x"])
@pytest.mark.parametrize("name", ["Aberdeen", "Armagh City Banbridge and Craigavon", "S12000033"])
@pytest.mark.parametrize("place", ["{row}\n{body}", "{body}{row}\n", "{body}\n{row}\n"])
def test_an_area_with_its_values_withheld_is_no_header_or_footnote(read, cells, name, place):
    body = "S12000041,200,20\nS12000042,300,30\n" if name[1].isdigit() else "Angus,200,20\nFife,300,30\n"
    with pytest.raises(InputError, match=rf"line \d \({name}"):
        read("name,pop,jobs\n" + place.format(row=f"{name},{cells}", body=body), key="name", numbers=["pop"])


def test_an_area_with_a_word_for_its_id_among_codes_is_no_header(read):
    with pytest.raises(InputError, match=r"line 2 \(Capital"):
        read("area,pop,jobs\nCapital,secret,secret\nD1,5,2\nD2,9,3\n", key="area", numbers=["pop"])


def test_a_marked_name_with_values_is_no_footnote(read):
    assert len(read("name,pop\nAngus,200\n* Orkney,22\n", key="name", numbers=["pop"]).data) == 2


@pytest.mark.parametrize(
    "footer",
    [
        "__________\n© The office, 2024\n",
        "\nSpecial value;;\n:;not available;\n",
        "Quelle: Zensus;;\n",
        "Stand: 31.12.2024;;\n",
    ],
)
def test_footnotes_in_other_styles(read, footer):
    loaded = read("code;name;pop\nAB1;a;100\nAB2;b;250\n" + footer, key="code", numbers=["pop"])
    assert loaded.data["pop"].tolist() == [100, 250]
    assert "as footnotes" in said(loaded, "guess")


def test_eurostats_bulk_file_has_several_columns_in_its_first_field(read):
    content = "freq,unit,geo\\TIME_PERIOD\t2022 \t2023 \nA,NR,AB1\t100 p\t: \nA,NR,AB2\t1.5 be\t: c\n"
    data = read(content, key="geo", text=["unit"], numbers=["2022"], optional_numbers=["2023"]).data
    assert data.fillna(-1).to_numpy().tolist() == [["AB1", "NR", 100, -1], ["AB2", "NR", 1.5, -1]]
