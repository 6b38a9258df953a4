"""A study's local depth functions on disk, in pieces, so that a killed run resumes."""

import os
import shutil
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import astuple
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

from sola_tomo.arrays import Floats, Integers
from sola_tomo.crust.columns import Columns
from sola_tomo.crust.local_modes import LocalWaves
from sola_tomo.kernels.depth import CellColumns, DepthFunctions, Piece
from sola_tomo.progress import log, progress_bar
from sola_tomo.storage import digest, read_checked, write_checked
from sola_tomo.study.folder import Study
from sola_tomo.study.upgrade.revisions import cache_tag

_FORMAT_VERSION = 1  # part of the folder's name
_GRIDS_KEPT = 3  # a global grid of 2 degrees and 23 layers takes 16 MB for each wave and period


class DepthCache:
    """A file for each task and period holds velocities, flags and the sums of a `Piece`."""

    def __init__(self, study: Study, columns: Columns, include_crust: bool) -> None:
        self._under, self._jobs = CellColumns(columns, study.grid, include_crust), study.jobs
        sizes = [len(task.columns) for task in self._under.tasks]
        made_from = study.crust_identity, astuple(study.grid), include_crust, sizes
        key = digest(made_from, _FORMAT_VERSION, cache_tag("crust"))
        # The workers of a cluster start in folders of their own.
        self._folder = study.folder.absolute() / "outputs" / "cache" / "depth_functions" / key

    def functions(self, wave: str, overtone: int, periods_s: Floats) -> Iterator[DepthFunctions]:
        """All periods are solved together, and then read back singly to save memory."""
        for _ in self._all_pieces(wave, overtone, periods_s):
            pass
        tasks = range(len(self._under.tasks))
        for period_s in periods_s[:, None]:
            yield self._under.join(
                self._pieces(task, wave, overtone, period_s)[0] for task in tasks
            )

    def waves(
        self, wave: str, overtone: int, periods_s: Floats
    ) -> Iterator[tuple[Integers, LocalWaves]]:
        """The columns of each task, and their waves at these periods."""
        by_task = self._all_pieces(wave, overtone, periods_s)
        for task, pieces in zip(self._under.tasks, by_task, strict=True):
            waves = zip(*(piece.waves for piece in pieces), strict=True)
            yield task.columns, LocalWaves(*map(np.stack, waves))

    def _all_pieces(self, wave: str, overtone: int, periods_s: Floats) -> Iterator[list[Piece]]:
        count = len(self._under.tasks)
        work = (delayed(self._pieces)(index, wave, overtone, periods_s) for index in range(count))
        with progress_bar(f"Depth functions, {wave.capitalize()} waves", count) as bar:
            for pieces in Parallel(self._jobs, prefer="threads", return_as="generator")(work):
                bar.update()
                yield pieces
        with suppress(OSError):  # a folder that is only read, or that another run is tidying
            self._make_room()

    def _pieces(self, index: int, wave: str, overtone: int, periods_s: Floats) -> list[Piece]:
        task = self._under.tasks[index]
        paths = {
            period: self._folder / f"{wave}{overtone}_{period!r}s" / f"{index}.bin"
            for period in periods_s.tolist()
        }
        pieces = {
            period: _unpack(content, len(task.columns), len(task.cells))
            for period, path in paths.items()
            if (content := read_checked(path))
        }
        if missing := [period for period in paths if period not in pieces]:
            for period in missing:
                report_damage(paths[period])
            solved = self._under.solve(task, wave, overtone, np.array(missing))
            for period, piece in zip(missing, solved, strict=True):
                waves, sums = np.array(piece.waves, dtype="<f8"), piece.sums.astype("<f4")
                write_checked(paths[period], waves.tobytes() + sums.tobytes())
                pieces[period] = piece
        return [pieces[period] for period in periods_s.tolist()]

    def _make_room(self) -> None:
        """Forget the grids that were used least recently."""
        os.utime(self._folder)
        folders = sorted(self._folder.parent.iterdir(), key=lambda path: -path.stat().st_mtime)
        for folder in folders[_GRIDS_KEPT:]:
            shutil.rmtree(folder)


def report_damage(path: Path) -> None:
    """Say so if a cache file that could not be used exists."""
    if path.exists():
        log.warning("%s is damaged, so it is made again.", path)


def _unpack(content: bytes, column_count: int, cell_count: int) -> Piece:
    waves = np.frombuffer(content, "<f8", 2 * column_count).reshape(2, -1)
    sums = np.frombuffer(content, "<f4", offset=waves.nbytes).reshape(-1, cell_count)
    return Piece(LocalWaves(waves[0], waves[1] > 0), sums)
