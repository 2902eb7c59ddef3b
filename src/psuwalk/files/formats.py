"""Which format a file is in, whatever it is named, and how it comes out of an archive."""

import gzip
import shutil
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory

from psuwalk.errors import InputError, name_some, suggest
from psuwalk.files import limits
from psuwalk.files.cells import Cells, Request, fold, setting
from psuwalk.files.delimited import read_delimited
from psuwalk.files.typed import STATISTICAL_READERS, read_parquet, read_statistical
from psuwalk.schemas.settings.files import FileSource

Reader = Callable[[Path, str, FileSource, Request], Cells]

SHAPEFILE_COMPANIONS = (".shx", ".dbf", ".prj", ".cpg")
SHAPE_SUFFIXES = (".shp", ".gpkg", ".geojson", ".parquet", ".geoparquet")
TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xls", ".ods", *STATISTICAL_READERS)
TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".json", ".geojson")
WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}


def companion_files(path: Path) -> list[Path]:
    """The other files that are read along with this one: those of a shapefile, as far as they exist."""
    if path.suffix.lower() not in (".shp", ".dbf"):
        return []
    found = (
        next(filter(Path.is_file, map(path.with_suffix, (suffix, suffix.upper()))), path)
        for suffix in SHAPEFILE_COMPANIONS
    )
    return [companion for companion in found if companion != path]


def read_cells(source: FileSource, request: Request) -> Cells:
    """Read the columns asked for from a file of any format, as it stores them."""
    with unpacked(source, request.shapes) as (path, inner):
        return _find_reader(path, source.path.name)(path, source.path.name, inner, request)


@contextmanager
def unpacked(source: FileSource, shapes: bool = False) -> Iterator[tuple[Path, FileSource]]:
    """The file itself, or a temporary copy of what it packs, with the settings that are left to apply."""
    path, file = source.path, source.path.name
    if not path.is_file():
        if path.is_dir():
            raise InputError(f"{path.absolute()} is a folder. Name the file in it.")
        beside = [other.name for other in path.parent.glob(f"*{path.suffix}") if other.is_file()]
        raise InputError(f"{file}: there is no such file in {path.absolute().parent}.{suggest(file, beside)}")
    try:
        limits.FILE_BYTES.check(file, path.stat().st_size)
        start = first_bytes(path)
        if start.startswith(b"\x1f\x8b"):
            with TemporaryDirectory() as folder:
                yield _unpack_gzip(path, Path(folder)), source
        elif start.startswith(b"PK\x03\x04") and not _is_workbook(path):
            with TemporaryDirectory() as folder:
                yield _unpack_zip(source, Path(folder), shapes)
        else:
            yield path, source
    except (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError, NotImplementedError) as error:
        raise InputError(f"{file}: is damaged or cut short ({error}). Download or save it again.") from None
    except PermissionError:
        raise InputError(
            f"{file}: may not be read. Close it in other programs, or check its permissions."
        ) from None


def _find_reader(path: Path, file: str) -> Reader:
    """The libraries for shapes and workbooks are imported only for files that need them."""
    start, suffix = first_bytes(path), path.suffix.lower()
    if not start:
        raise InputError(f"{file}: is empty.")
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        from psuwalk.files.workbook import read_workbook

        return read_workbook
    if start.startswith(b"PAR1\x15") or suffix in (".parquet", ".geoparquet"):
        return read_parquet
    if suffix in STATISTICAL_READERS:
        return read_statistical
    if suffix not in (".gpkg", ".shp", ".dbf", ".geojson", ".json", ".topojson"):
        return read_delimited
    from psuwalk.files import spatial

    # GDAL goes by content, and knows formats that refer to other files and hosts. It gets none of those.
    if suffix.endswith("json"):
        return spatial.read_geojson
    if suffix == ".gpkg" and start.startswith(b"SQLite format 3"):
        return spatial.read_geopackage
    if (suffix == ".shp" and start.startswith(b"\0\0\x27\x0a")) or (suffix == ".dbf" and b"\0" in start):
        return spatial.read_shapefile
    raise InputError(f"{file}: is not really a {suffix} file. Download or save it again.")


def first_bytes(path: Path) -> bytes:
    with path.open("rb") as stream:
        return stream.read(32)


def _is_workbook(path: Path) -> bool:
    with zipfile.ZipFile(path) as archive:
        return not WORKBOOK_PARTS.isdisjoint(archive.namelist())


def _limit_for(name: str) -> limits.Limit:
    return limits.TEXT_BYTES if name.lower().endswith(TEXT_SUFFIXES) else limits.FILE_BYTES


def _unpack_gzip(path: Path, folder: Path) -> Path:
    """A gzip file does not state its size reliably, so it is counted as it comes."""
    target = folder / (path.stem if path.suffix.lower() == ".gz" else path.name)
    with gzip.open(path) as packed, target.open("wb") as plain:
        while block := packed.read(1 << 24):
            _limit_for(target.name).check(path.name, plain.tell() + len(block))
            plain.write(block)
    return target


def _unpack_zip(source: FileSource, folder: Path, shapes: bool) -> tuple[Path, FileSource]:
    file = source.path.name
    with zipfile.ZipFile(source.path) as archive:
        members = {
            PurePosixPath(member.filename.replace("\\", "/")): member
            for member in archive.infolist()
            if not member.is_dir() and "__MACOSX" not in member.filename
        }
        chosen, layer = _choose_member(list(members), source.layer, file, shapes)
        companions = SHAPEFILE_COMPANIONS if chosen.suffix.lower() == ".shp" else ()
        parts = [chosen] + [
            name
            for name in members
            if name.suffix.lower() in companions
            and fold(str(name.with_suffix(""))) == fold(str(chosen.with_suffix("")))
        ]
        _limit_for(chosen.name).check(file, sum(members[name].file_size for name in parts))
        for name in parts:
            try:
                packed = archive.open(members[name])
            except (RuntimeError, NotImplementedError):
                raise InputError(
                    f"{file}: has a password or an unusual compression. Unpack it first."
                ) from None
            with packed, (folder / f"packed{name.suffix.lower()}").open("wb") as plain:
                shutil.copyfileobj(packed, plain)
    return folder / f"packed{chosen.suffix.lower()}", source.model_copy(update={"layer": layer})


def _choose_member(
    names: list[PurePosixPath], layer: str | None, file: str, shapes: bool
) -> tuple[PurePosixPath, str | None]:
    """The file to read, and `layer` unless it served to choose the file."""
    kinds = (
        [SHAPE_SUFFIXES, (".json",)]
        if shapes
        else [SHAPE_SUFFIXES + TABLE_SUFFIXES, (".dbf", *TEXT_SUFFIXES)]
    )
    groups = [[name for name in names if name.suffix.lower() in kind] for kind in kinds]
    if layer is not None:
        named = [
            name
            for group in groups
            for name in group
            if fold(layer) in map(fold, (str(name), name.name, name.stem))
        ]
        if named:
            return named[0], None
    usable = next(filter(None, groups), [])
    if not usable:
        raise InputError(f"{file}: holds no {'boundary file' if shapes else 'table'}: {name_some(names)}.")
    if len(usable) > 1:
        raise InputError(f"{file}: holds several files: {name_some(usable)}. Set {setting('layer')} to one.")
    return usable[0], layer
