import pytest

from psuwalk.errors import InputError
from psuwalk.schemas.settings.design import Design
from psuwalk.workspace.design_file import load_design
from tests.surveys import DESIGN


@pytest.fixture
def file(tmp_path):
    path = tmp_path / "design.toml"
    path.write_text(DESIGN)
    return path


def refusal(file, *overrides):
    with pytest.raises(InputError) as caught:
        load_design(file, overrides)
    return str(caught.value)


def test_paths_are_relative_to_the_design(file):
    frame = load_design(file).frame
    assert (frame.path, frame.tables[0].path) == (
        file.parent / "districts.geojson",
        file.parent / "counts.csv",
    )


def test_every_fault_is_given_at_once_with_its_line_and_the_nearest_key(file):
    file.write_text(
        DESIGN.replace("min_size", "minsize")
        .replace("years = 4", 'years = "four"')
        .replace("[compare]", "[compar]")
    )
    assert refusal(file).splitlines() == [
        "design.toml is not a valid design:",
        "  formation.min_size: is required.",
        '  line 13, formation.minsize: unknown key. Did you mean "min_size"?',
        "  line 21, draw.years: should be a valid integer, unable to parse string as an integer, not 'four'.",
        '  line 27, compar: unknown key. Did you mean "compare"?',
    ]


def test_a_key_in_a_nested_table_or_the_wrong_section(file):
    file.write_text(
        DESIGN.replace('id = "code" }', 'id = "code", shete = 1 }').replace("n = 13", "n = 13\nyears = 3")
    )
    assert 'frame.tables.1.shete: unknown key. Did you mean "sheet"?' in refusal(file)
    assert 'Did you mean "draw.years"' in refusal(file)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_however_it_was_saved(file, encoding, newline):
    clean = load_design(file).model_copy(update={"name": "Zwei Länder"})
    file.write_text(DESIGN.replace("Two regions", "Zwei Länder"), encoding, newline=newline)
    assert load_design(file) == clean


def test_text_that_is_not_toml_or_not_unicode_names_the_line(file):
    file.write_bytes('seed = 1\nname = "Länder"'.encode("latin-1"))
    assert "line 2" in refusal(file)
    file.write_text('[frame]\npath = "C:\\data\\x.shp"')
    assert "line 2" in refusal(file) and "Windows path" in refusal(file)
    assert "psuwalk init" in refusal(file.with_name("absent.toml"))


def test_overrides_are_toml_values_or_else_text(file):
    design = load_design(file, ["draw.years = 9", "draw.scheme=fresh", 'walk.variables=["poor"]', "name=a=b"])
    assert (design.draw.years, design.draw.scheme, design.walk.variables, design.name) == (
        9,
        "fresh",
        ["poor"],
        "a=b",
    )
    assert '--set draw.yeras: unknown key. Did you mean "years"?' in refusal(file, "draw.yeras=9")
    assert "key=value" in refusal(file, "draw.years")
    assert "not a section" in refusal(file, "seed.x=1")


@pytest.mark.parametrize(
    "override", ["draw.years=true", "stratification.n=true", "seed=false", "formation.min_size=true"]
)
def test_true_is_not_a_number(file, override):
    assert override.partition("=")[0] in refusal(file, override)


def test_a_design_survives_being_stored():
    design = load_design()
    assert Design.model_validate(design.model_dump(mode="json")) == design


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        ("name = \u201cMine\u201d", "curly quotes"),
        ("seed =\u00a01", "no-break"),
        ("repair = True", "small letters"),
        ("min_size = 15,000", "without commas"),
        ("counts = [poor]", '"quotes"'),
    ],
)
def test_a_slip_in_the_toml_is_quoted_with_its_remedy(file, line, remedy):
    file.write_text(f"# Mine\n{line}\n[frame]\n", "utf-8")
    _, quoted, advice = refusal(file).splitlines()
    assert quoted == f"  {line}" and remedy in advice


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("stratification.cv=5%", "valid number"),
        ('stratification.cv={poor="x"}', "cv.poor: should be a valid number"),
        ("stratification.n_per_domain=0", "greater than 0"),
        ('frame.tables={path="a.csv"}', "[[double brackets]]"),
    ],
)
def test_one_mistake_is_one_fault(file, override, words):
    _, fault = refusal(file, override).splitlines()
    assert words in fault


@pytest.mark.parametrize("cv", ["5", "{ poor = 5 }"])
def test_a_cv_written_as_a_percentage_is_refused(file, cv):
    assert "for 5%, write 0.05" in refusal(file, f"stratification.cv={cv}")


def test_the_examples_households_give_way_to_overrides_of_what_they_rest_on(counties_path):
    frame = f"{{ path = '{counties_path}', id = 'GEOID', size = 'households' }}"
    design = load_design(None, [f"segments={{ households = 2000, frame = {frame} }}"])
    assert design.households is None and design.segments.households == 2000
    design = load_design(None, ['frame.counts=["poverty_count"]'])
    assert design.households is None and not design.precision.indicators
    assert load_design(None, ['frame.keep={state="IA"}']).households.take == 90
