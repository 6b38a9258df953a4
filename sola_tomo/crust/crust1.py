"""Finding, fetching and reading CRUST1.0 (Laske, Masters, Ma & Pasyanos 2013)."""

import tarfile
import zipfile
import zlib
from os import PathLike
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from sola_tomo.arrays import Floats
from sola_tomo.crust.model import CRUST_GRID, LAYERS, Crust, simple_crust
from sola_tomo.downloads import cache_folder, download
from sola_tomo.errors import InputError, file_error, one_line
from sola_tomo.text.files import FilePath, decode, split_lines

ARCHIVE_URL = "https://igppweb.ucsd.edu/~gabi/crust1/crust1.0.tar.gz"
ARCHIVE_SHA256 = "0b41b46fc3e1a76debbbcb66ab407febaeee4dc3033db7a0a24d2bb7c7adfe3e"
CRUST1_FINGERPRINT = "138c4e4cc77838f928e0"  # of the model as published, wherever it is kept
_FILES = ("crust1.bnds", "crust1.vp", "crust1.vs", "crust1.rho")
_LARGEST_MEMBER_BYTES = 50_000_000


def cached_archive() -> Path:
    """Where the downloaded archive is kept."""
    return cache_folder() / "crust1.0.tar.gz"


def fetch_crust1() -> Path:
    """The official archive, downloaded if this machine does not have it yet."""
    return download(
        ARCHIVE_URL,
        cached_archive(),
        ARCHIVE_SHA256,
        alternative="or set `crust:` to a folder or archive that holds CRUST1.0",
    )


def load_crust(name: FilePath) -> Crust | None:
    """The crust called "crust1.0", "simple" or "none", or CRUST1.0 from a folder or archive."""
    if not isinstance(name, str | PathLike):
        raise InputError(f'a crust is "crust1.0" or a path, not a {type(name).__name__}.')
    word = name.lower() if isinstance(name, str) else None
    if word == "none":
        return None
    if word == "simple":
        return simple_crust()
    return read_crust1(fetch_crust1() if word == "crust1.0" and not Path(name).exists() else name)


def read_crust1(source: FilePath) -> Crust:
    """Read the four crust1.* files from a folder, or from a tar or zip archive."""
    contents = _contents(Path(source))
    missing = [name for name in _FILES if name not in contents]
    if missing:
        raise file_error(source, None, f"it lacks {', '.join(missing)}. Get {ARCHIVE_URL}.")
    boundaries, *properties = (_table(Path(source) / name, contents[name]) for name in _FILES)
    vp, vs, density = (table[:, :LAYERS] for table in properties)
    thickness = -np.diff(boundaries)
    present, solid = thickness > 0, np.arange(LAYERS) > 0
    rules: tuple[tuple[int, Any, str], ...] = (
        (0, (thickness < 0) | (np.abs(boundaries[:, 1:]) > 150), "tops must descend, in km"),
        (0, ~(present & solid).any(axis=1, keepdims=True), "a cell needs a solid layer"),
        (
            1,
            present & ~((vp > 1.16 * vs) & (vp > 0.1) & (vp < 15)),
            "vp must exceed 1.16 vs, in km/s",
        ),
        (2, present & np.where(solid, vs < 0.01, vs != 0), "vs must be 0 in water alone"),
        (3, present & ~((density > 0.1) & (density < 10)), "density must be in g/cm3"),
    )
    for file, broken, rule in rules:
        if broken.any():
            lines = split_lines(Path(source) / _FILES[file], decode(source, contents[_FILES[file]]))
            raise lines[int(np.argmax(broken.any(axis=1)))].error(f"{rule}. Correct the line.")

    def from_the_south(table: Floats) -> Floats:
        return table.reshape(180, 360, -1)[::-1].reshape(len(table), -1)

    boundaries, vp, vs, density = map(from_the_south, (boundaries, vp, vs, density))
    return Crust("CRUST1.0", boundaries, vp, vs, density)


def _contents(source: Path) -> dict[str, bytes]:
    """Members are read by their exact names and never unpacked."""
    if source.is_dir():
        found = {name: source / name for name in _FILES if (source / name).is_file()}
        if not found and (source / cached_archive().name).is_file():
            return _contents(source / cached_archive().name)
        return {name: path.read_bytes() for name, path in found.items()}
    if not source.exists():
        raise file_error(
            source, None, "no such crust. Give crust1.0, none, or a folder or archive of CRUST1.0."
        )

    def wanted(name: str, size: int) -> bool:
        return PurePosixPath(name).name in _FILES and size < _LARGEST_MEMBER_BYTES

    try:
        if zipfile.is_zipfile(source):
            with zipfile.ZipFile(source) as zipped:
                entries = [e for e in zipped.infolist() if wanted(e.filename, e.file_size)]
                return {PurePosixPath(e.filename).name: zipped.read(e) for e in entries}
        with tarfile.open(source) as archive:
            streams = (
                (member.name, archive.extractfile(member))
                for member in archive
                if member.isfile() and wanted(member.name, member.size)
            )
            return {PurePosixPath(name).name: stream.read() for name, stream in streams if stream}
    except (tarfile.TarError, zipfile.BadZipFile, zlib.error, EOFError, OSError) as error:
        problem = f"not a whole tar or zip archive ({one_line(error)}). Get {ARCHIVE_URL} again."
        raise file_error(source, None, problem) from None


def _table(path: Path, content: bytes) -> Floats:
    text, shape = decode(path, content), (CRUST_GRID.cell_count, LAYERS + 1)
    try:
        values = np.array(text.split(), dtype=float).reshape(shape)
        if np.isfinite(values).all():
            return values
    except ValueError:
        pass
    lines = split_lines(path, text)
    rows = [line.numbers(*(f"layer {i + 1}" for i in range(shape[1]))) for line in lines]
    if len(rows) != shape[0]:
        raise InputError(
            f"{path}: {len(rows)} lines instead of {shape[0]}. Get {ARCHIVE_URL} again."
        )
    return np.array(rows)
