"""The formats that are several files."""

from pathlib import Path

SHAPEFILE = (".shx", ".dbf", ".prj", ".cpg")
COMPANIONS = {
    ".shp": SHAPEFILE,
    ".dbf": SHAPEFILE,
    ".tab": (".dat", ".dbf", ".map", ".id", ".ind"),
    ".mif": (".mid",),
}
GEODATABASE = ".gdb"


def is_geodatabase(path: Path) -> bool:
    return path.suffix.lower() == GEODATABASE and path.is_dir()


def companion_files(path: Path) -> list[Path]:
    """The other files that are read along with this one, as far as they exist, or those in a geodatabase."""
    if is_geodatabase(path):
        return sorted(part for part in path.iterdir() if part.is_file() and part.suffix != ".lock")
    found = (
        next(filter(Path.is_file, map(path.with_suffix, (suffix, suffix.upper()))), path)
        for suffix in COMPANIONS.get(path.suffix.lower(), ())
    )
    return [companion for companion in found if companion != path]


def first_bytes(path: Path, count: int = 32) -> bytes:
    with path.open("rb") as stream:
        return stream.read(count)
