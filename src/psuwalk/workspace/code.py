"""Digests of the code that computes a stage, so that changed code is never answered from the cache."""

import hashlib
import platform
import re
from functools import cache
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

# The distributions whose version can change a stage's result.
DEPENDENCIES = (
    "charset-normalizer",
    "geopandas",
    "highspy",
    "jinja2",
    "numba",
    "numpy",
    "pandas",
    "pandera",
    "pulp",
    "pyarrow",
    "pyogrio",
    "pyproj",
    "pyreadstat",
    "python-calamine",
    "scipy",
    "shapely",
)
SOURCE_SUFFIXES = {".py", ".html", ".css", ".js", ".jinja"}
# Tasks count module by module and everything else package by package.
IMPORT = re.compile(rb"^\s*(?:from|import) (psuwalk\.(?:tasks\.)?\w+)", re.MULTILINE)


@cache
def dependency_versions() -> dict[str, str]:
    return {"python": platform.python_version(), **{name: version(name) for name in DEPENDENCIES}}


def digest_code(module: str) -> dict[str, str]:
    """A digest of this module and of each part of psuwalk that it imports, directly or not."""
    digests: dict[str, str] = {}
    waiting = [module]
    while waiting:
        part = waiting.pop()
        if part not in digests:
            digests[part], imported = _read_part(part)
            waiting += imported
    return dict(sorted(digests.items()))


@cache
def _read_part(part: str) -> tuple[str, list[str]]:
    """Read once, as Python imports once: a later edit must not put its name on the old code's results."""
    spec = find_spec(part)
    if spec is None or spec.origin is None:
        raise ImportError(f"The source of {part} cannot be found")
    origin = Path(spec.origin)
    files = sorted(origin.parent.rglob("*")) if spec.submodule_search_locations else [origin]
    digest, imported = hashlib.sha256(), []
    for file in files:
        if file.suffix in SOURCE_SUFFIXES:
            source = file.read_bytes().replace(b"\r\n", b"\n")
            digest.update(file.relative_to(origin.parent).as_posix().encode())
            digest.update(hashlib.sha256(source).digest())
            imported += [name.decode() for name in IMPORT.findall(source)]
    return digest.hexdigest(), imported
