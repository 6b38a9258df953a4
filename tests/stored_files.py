"""Ways in which a study's files are edited or damaged."""

import os

import pandas as pd


def contents(folder):
    paths = (path for path in folder.rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in paths}


def statuses(path):
    return pd.read_csv(path)["status"]


def edit_statuses(path, edits):
    table = pd.read_csv(path, dtype=str, keep_default_na=False)
    table.loc[list(edits), "status"] = list(edits.values())
    table.to_csv(path, index=False)


def _zero(path):
    """As a disk does it: the size and the time stay."""
    facts, content = path.stat(), path.read_bytes()
    with path.open("r+b") as stream:
        stream.seek(len(content) - len(content[len(content) // 2 :].lstrip(b"\0")))
        stream.write(bytes(min(512, facts.st_size // 4)))
    os.utime(path, ns=(facts.st_atime_ns, facts.st_mtime_ns))


DAMAGE = {
    "cut": lambda path: os.truncate(path, path.stat().st_size // 2),
    "emptied": lambda path: os.truncate(path, 0),
    "zeroed": _zero,
}
