import ast
from importlib.util import find_spec
from pathlib import Path

from psuwalk.workspace.code import digest_code


def test_the_digest_of_a_task_follows_every_import_however_it_is_spelt():
    """The digest finds imports by a pattern, which a relative import or `from psuwalk import x` escapes."""
    tasks = Path(find_spec("psuwalk.tasks").origin).parent.glob("[!_]*.py")
    for part in {part for task in tasks for part in digest_code(f"psuwalk.tasks.{task.stem}")}:
        origin, digested = Path(find_spec(part).origin), digest_code(part)
        for file in origin.parent.rglob("*.py") if origin.stem == "__init__" else [origin]:
            for node in ast.walk(ast.parse(file.read_bytes())):
                if isinstance(node, ast.ImportFrom):
                    assert node.level == 0, file
                    if node.module.partition(".")[0] == "psuwalk":
                        assert any(f"{node.module}.".startswith(f"{name}.") for name in digested), file
