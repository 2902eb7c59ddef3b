from dataclasses import fields
from pathlib import Path

import pytest
from cyclopts import App
from pydantic import ValidationError

from psuwalk.cli.reading import AS_FOUND, Reading
from psuwalk.errors import InputError
from psuwalk.schemas.settings.files import FileSource


def source_from(*options):
    app = App(result_action="return_value")

    @app.default
    def command(file: Path, *, reading: Reading = AS_FOUND):
        return reading.source(file)

    return app(["a.csv", *options], exit_on_error=False)


def test_the_command_line_has_every_setting_of_a_file():
    assert {field.name for field in fields(Reading)} == set(FileSource.model_fields) - {"path"}
    assert source_from() == FileSource.model_validate("a.csv")
    source = source_from("--missing-values", "-99,(X)", "--delimiter", "tab", "--skip-rows", "3,4")
    assert (source.missing_values, source.delimiter, source.skip_rows) == (["-99", "(X)"], "\t", [3, 4])
    assert FileSource.model_validate(source.model_dump(mode="json")) == source


@pytest.mark.parametrize("option", ["--encoding", "--delimiter", "--skip-rows", "--thousands"])
def test_a_bad_option_is_named(option):
    with pytest.raises(InputError, match=f"^{option}: "):
        source_from(option, "nonsense")


def test_one_mark_cannot_serve_twice():
    with pytest.raises(ValidationError, match="different marks"):
        FileSource(path="a.csv", decimal=",", thousands=",")


def test_no_command_writes_over_its_input(command, tmp_path):
    (data := tmp_path / "data.csv").write_text("w,y\n1,2\n3,4\n")
    status, _, err = command("estimate", data, "--weight", "w", "--total", "y", "--out", data)
    assert status == 2 and "already read" in err and data.read_text() == "w,y\n1,2\n3,4\n"
