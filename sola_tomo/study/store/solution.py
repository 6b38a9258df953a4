"""Keeping an inverse and its results on disk, so that any resolving kernel comes in seconds."""

from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sola_tomo.arrays import Floats
from sola_tomo.cache import Arrays, Cache
from sola_tomo.inversion.invert import Averages, prepare_inverse
from sola_tomo.sola.factorised import FactorisedInverse
from sola_tomo.sola.inverse import Inverse
from sola_tomo.sola.iterated import IteratedInverse
from sola_tomo.sola.planning import Plan
from sola_tomo.sola.spaces import DataSpace, ModelSpace, Space
from sola_tomo.sola.system import System
from sola_tomo.storage import provenance, replacing
from sola_tomo.study.store.damage import read_arrays, write_arrays
from sola_tomo.study.upgrade.basis import BasisSpace

_FORMAT = "solution", 3


class Stored(NamedTuple):
    inverse: Inverse
    results: Arrays
    accuracy: dict[str, Any]


def as_stored(averages: Averages, residual_s: Floats) -> Stored:
    results = {"estimate": averages.estimates[0], "sigma": averages.sigma}
    results |= {"misfit": averages.appraisal.misfit, "residual_s": residual_s}
    return Stored(averages.average.inverse, results, averages.accuracy)


def save_solution(stem: Path, averages: Averages, residual_s: Floats, settings: Any) -> list[Path]:
    """Store all but the system, in STEM.npz and, if there is a factor, STEM_factor.npy."""
    inverse, (path, factor_path) = averages.average.inverse, _paths(stem)
    if isinstance(inverse, FactorisedInverse):
        with replacing(factor_path) as temporary:
            inverse.save(temporary)
    facts = {
        "accuracy": averages.accuracy,
        "eta": inverse.eta,
        "space": "data" if isinstance(inverse.space, DataSpace) else "model",
        "plan": asdict(averages.plan),
    }
    results = as_stored(averages, residual_s).results
    write_arrays(path, provenance(*_FORMAT, settings) | facts, results)
    if isinstance(inverse, FactorisedInverse):
        return [path, factor_path]
    factor_path.unlink(missing_ok=True)
    return [path]


def load_solution(stem: Path, system: System, cache: Cache | None = None) -> Stored:
    """What was stored for this same system. Format 1 has no plan, and may have a basis."""
    path, factor_path = _paths(stem)
    header, arrays = read_arrays(path, *_FORMAT)
    space: Space = DataSpace(system) if header["space"] == "data" else ModelSpace(system)
    if "depth" in arrays:
        space = BasisSpace(system, arrays["depth"], arrays["counts"], arrays.get("lateral"))
    inverse: Inverse
    if header["accuracy"]["method"] not in ("iterative", "preconditioned"):
        inverse = FactorisedInverse(space, header["eta"], np.load(factor_path, mmap_mode="r"))
    elif "plan" in header:
        inverse = prepare_inverse(system, header["eta"], Plan(**header["plan"]), cache)
    else:
        inverse = IteratedInverse(space, header["eta"], header["tolerance"])
    return Stored(inverse, arrays, header["accuracy"])


def _paths(stem: Path) -> tuple[Path, Path]:
    return stem.with_name(f"{stem.name}.npz"), stem.with_name(f"{stem.name}_factor.npy")
