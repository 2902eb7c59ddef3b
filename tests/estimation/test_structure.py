import re
from pathlib import Path

import psuwalk.estimation


def test_a_step_imports_only_the_steps_before_it():
    folder = Path(psuwalk.estimation.__file__).parent
    modules = [
        *folder.glob("step*/*.py"),
        *(folder / f"{name}.py" for name in ("coding", "faults", "statistics", "windows")),
    ]
    assert len({path.parent for path in modules}) == 6
    for path in modules:
        own = path.parent.name if path.parent != folder else "step0"
        imported = re.findall(
            r"from psuwalk\.estimation\.(step\w+|pipeline|rehearsal)", path.read_text("utf-8")
        )
        assert all(name.startswith("step") and name <= own for name in imported), path.name
