"""Checking, before any work is done, that its results can be written."""

import os
from pathlib import Path

from sola_tomo.errors import file_error


def check_outputs(*paths: str | os.PathLike[str] | None) -> None:
    """Refuse a path that cannot become a file, or that is given twice. None stands for no file."""
    files: set[Path] = set()
    for path in (Path(path) for path in paths if path is not None):
        if path.is_dir():
            raise file_error(path, None, "cannot be written, since it is a folder. Name a file.")
        if path.exists() and (path.is_symlink() or not path.is_file()):
            continue  # a link, a pipe or a device, such as /dev/stdout
        folder = next(parent for parent in path.absolute().parents if parent.exists())
        if not (folder.is_dir() and os.access(folder, os.W_OK | os.X_OK)):
            raise file_error(path, None, f"cannot be written in {folder}. Choose another folder.")
        if path.resolve() in files:
            raise file_error(path, None, "two results would be written to it. Give two names.")
        files.add(path.resolve())
