import ast
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from psuwalk.cli.app import COMMANDS
from psuwalk.schemas.contracts import contracts
from psuwalk.workspace.code import digest_code

ROOT = Path(__file__).parents[2]
FOLDERS = {
    "src/psuwalk": "psuwalk",
    "flows": "psuwalk/flows",
    "tasks": "psuwalk/tasks",
    "schemas": "psuwalk/schemas",
}
FILES = {
    f"{package}/{path.relative_to(ROOT / folder).as_posix()}": path
    for folder, package in FOLDERS.items()
    for path in (ROOT / folder).rglob("*")
    if path.is_file() and "__pycache__" not in path.parts
}
LAYERS = {
    "__init__.py": 5,
    "__main__.py": 5,
    "cli": 5,
    "flows": 4,
    "tasks": 3,
    "schemas": 1,
    "errors": 0,
    "errors.py": 0,
}
LIBRARY = 2
STATISTICAL = {
    "adjacency",
    "comparison",
    "estimation",
    "formation",
    "precision",
    "redesign",
    "sampling",
    "selection",
    "stratification",
    "walk",
}


def imports():
    """Each part of the package with each module that it imports."""
    for name, path in FILES.items():
        for node in ast.walk(ast.parse(path.read_text("utf-8"))) if name.endswith(".py") else ():
            if isinstance(node, ast.Import):
                yield from ((name, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{name} has a relative import"
                yield from ((name, f"{node.module}.{alias.name}") for alias in node.names)


def test_imports_run_one_way():
    for name, module in imports():
        part, (top, *rest) = name.split("/")[1], module.split(".")
        if top == "psuwalk":
            assert LAYERS.get(rest[0], LIBRARY) <= LAYERS.get(part, LIBRARY), f"{name} imports {module}"
            assert not (part in STATISTICAL and rest[0] == "workspace"), f"{name} imports {module}"
        assert part in ("flows", "tasks") or not top.startswith("prefect"), f"{name} imports {module}"
        assert part == "cli" or top not in ("rich", "cyclopts"), f"{name} imports {module}"
        assert top not in ("svy", "libpysal", "spopt", "pickle"), f"{name} imports {module}"


def test_a_stages_code_digest_covers_all_that_it_imports():
    def part_of(words):
        return ".".join(words[:3] if words[1] == "tasks" else words[:2]).removesuffix(".py")

    edges = {
        (part_of(name.split("/")), part_of(module.split(".")))
        for name, module in imports()
        if module.startswith("psuwalk.")
    }
    for task in (ROOT / "tasks").glob("[a-z]*.py"):
        covered = digest_code(f"psuwalk.tasks.{task.stem}")
        assert {used for user, used in edges if user in covered} <= covered.keys()
    assert "psuwalk.estimation" not in digest_code("psuwalk.tasks.psus")


def test_a_wheel_holds_every_module_and_data_file_under_one_name(tmp_path):
    for folder in FOLDERS:
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, tmp_path)
    script = "from setuptools.build_meta import build_wheel; build_wheel('dist')"
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("dist/*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info/" not in name} == FILES.keys()


def test_help_loads_nothing_heavy():
    commands = [["--help"], *([name, "--help"] for names in COMMANDS.values() for name in names)]
    script = (
        f"import sys; from psuwalk.cli import main; assert not any(map(main, {commands}));"
        "assert not {'prefect', 'pandas', 'numpy'} & sys.modules.keys()"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    "arguments", [["nonesuch"], ["run", "--nonesuch"], ["run", "--refresh", "x"], ["advance"]]
)
def test_a_wrong_command_line_is_bad_input(command, arguments):
    assert command(*arguments)[0] == 2


def test_the_data_contracts_are_in_step_with_the_schemas():
    folder = ROOT / "data_contracts"
    stored = {path.relative_to(folder).as_posix(): path.read_text("utf-8") for path in folder.glob("v*/*")}
    assert stored == contracts(), "run `make docs`"
