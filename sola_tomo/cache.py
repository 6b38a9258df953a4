"""Costly arrays, kept so that a killed or repeated run need not make them again."""

import zipfile
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from sola_tomo.arrays import Floats
from sola_tomo.progress import log
from sola_tomo.storage import digest, replacing

Arrays = dict[str, Floats]


@dataclass(frozen=True)
class Cache:
    """Files in a `folder`, or nothing without one. `key` stands for all that they depend on."""

    folder: Path | None = None
    key: str = ""
    writable: bool = True
    _used: set[Path] = field(default_factory=set)

    def given(self, *parts: object) -> "Cache":
        """The same folder, for arrays that also depend on these values."""
        return replace(self, key=digest(self.key, *parts))

    def get(self, name: str, compute: Callable[[], Arrays]) -> Arrays:
        arrays = self.load(name)
        if arrays is None:
            self.save(name, arrays := compute())
        return arrays

    def holds(self, name: str) -> bool:
        """This also spares the file from `prune`."""
        return bool((path := self._path(name)) and path.exists())

    def load(self, name: str) -> Arrays | None:
        """None if the file is missing or damaged; the zip format has checksums of its own."""
        if not (path := self._path(name)) or not path.exists():
            return None
        try:
            with np.load(path) as stored:
                return dict(stored)
        except (OSError, ValueError, EOFError, RuntimeError, zipfile.BadZipFile):
            log.info("%s is damaged, and is made again.", path)
            return None

    def save(self, name: str, arrays: Arrays) -> None:
        if (path := self._path(name)) and self.writable:
            with replacing(path) as temporary:
                np.savez(temporary, allow_pickle=False, **arrays)

    def prune(self) -> None:
        """Delete the folder's files that this run has not asked for."""
        if self.folder and self.writable:
            for path in set(self.folder.glob("*.npz")) - self._used:
                path.unlink()

    def _path(self, name: str) -> Path | None:
        if self.folder is None:
            return None
        self._used.add(path := self.folder / f"{name}_{self.key[:12]}.npz")
        return path
