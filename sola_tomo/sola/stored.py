"""Keeping an inverse and its results on disk, so that any resolving kernel comes in seconds."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sola_tomo.cache import Arrays, Cache
from sola_tomo.sola.basis import Basis
from sola_tomo.sola.inverse import Inverse
from sola_tomo.sola.linear import Cholesky
from sola_tomo.sola.planning import Plan
from sola_tomo.sola.spaces import DataSpace, ModelSpace
from sola_tomo.sola.system import System
from sola_tomo.storage import check_format, provenance, replacing

_FORMAT = "solution", 2
_BASIS = "depth", "lateral", "counts"


class Stored(NamedTuple):
    inverse: Inverse
    results: Arrays
    accuracy: dict[str, Any]


def save_solution(stem: Path, stored: Stored, plan: Plan, settings: Any) -> list[Path]:
    """Store all but the system, in STEM.npz and, if there is a factor, STEM_factor.npy."""
    inverse, (path, factor_path) = stored.inverse, _paths(stem)
    if inverse.factor:
        with replacing(factor_path) as temporary:
            inverse.factor.save(temporary)
    facts = {
        "accuracy": stored.accuracy,
        "eta": inverse.eta,
        "tolerance": inverse.tolerance,
        "space": "data" if isinstance(inverse.space, DataSpace) else "model",
        "plan": asdict(plan),
    }
    with replacing(path) as temporary:
        header = json.dumps(provenance(*_FORMAT, settings) | facts)
        np.savez(temporary, allow_pickle=False, header=header, **stored.results)
    if not inverse.factor:
        factor_path.unlink(missing_ok=True)
    return [path, factor_path] if inverse.factor else [path]


def load_solution(stem: Path, system: System, cache: Cache | None = None) -> Stored:
    """What was stored for this same system. Format 1 has no plan, and may have a basis."""
    path, factor_path = _paths(stem)
    with np.load(path) as stored:
        arrays = dict(stored)
    header = json.loads(str(arrays.pop("header")))
    check_format(path, header, *_FORMAT)
    iterates = header["accuracy"]["method"] in ("iterative", "preconditioned")
    if iterates and "plan" in header:
        inverse = Inverse.prepare(system, header["eta"], Plan(**header["plan"]), cache)
    else:
        basis = Basis(*(arrays.pop(name, None) for name in _BASIS)) if "depth" in arrays else None
        space = DataSpace(system) if header["space"] == "data" else ModelSpace(system, basis)
        factor = None if iterates else Cholesky(np.load(factor_path, mmap_mode="r"))
        inverse = Inverse(space, header["eta"], factor, header["tolerance"])
    return Stored(inverse, arrays, header["accuracy"])


def _paths(stem: Path) -> tuple[Path, Path]:
    return stem.with_name(f"{stem.name}.npz"), stem.with_name(f"{stem.name}_factor.npy")
