"""Keeping a solution on disk, so that any resolving kernel comes in seconds."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from sola_tomo.arrays import Floats
from sola_tomo.sola.inverse import Inverse
from sola_tomo.sola.layered import Basis, make_system
from sola_tomo.sola.linear import Cholesky
from sola_tomo.sola.solution import Solution
from sola_tomo.sola.spaces import DataSpace, ModelSpace
from sola_tomo.sola.system import Matrix
from sola_tomo.sola.targets import Targets
from sola_tomo.storage import check_format, provenance, replacing

_FORMAT = "solution", 1


def save_solution(solution: Solution, stem: Path, settings: Any) -> list[Path]:
    """Store all but G and the targets, in STEM.npz and STEM_factor.npy."""
    inverse, paths = solution._inverse, [stem.with_name(f"{stem.name}.npz")]
    arrays = {"estimate": solution.estimate, "sigma": solution.sigma, "misfit": solution.misfit}
    if basis := inverse.space.basis:
        parts = {"depth": basis.depth, "lateral": basis.lateral, "counts": basis.counts}
        arrays |= {key: value for key, value in parts.items() if value is not None}
    if inverse.factor:
        paths.append(stem.with_name(f"{stem.name}_factor.npy"))
        with replacing(paths[1]) as temporary:
            inverse.factor.save(temporary)
    space = "data" if isinstance(inverse.space, DataSpace) else "model"
    facts = {
        "accuracy": solution.accuracy,
        "eta": inverse.eta,
        "tolerance": inverse.tolerance,
        "space": space,
    }
    with replacing(paths[0]) as temporary:
        np.savez(
            temporary,
            allow_pickle=False,
            header=json.dumps(provenance(*_FORMAT, settings) | facts),
            **arrays,
        )
    return paths


def load_solution(
    stem: Path, matrix: Matrix, sigma: Floats, volumes: Floats, targets: Targets
) -> Solution:
    """The solution that was stored for these same arguments."""
    with np.load(stem.with_name(f"{stem.name}.npz")) as stored:
        arrays = dict(stored)
    header = json.loads(str(arrays["header"]))
    check_format(stem, header, *_FORMAT)
    system = make_system(matrix, sigma, volumes)
    basis = (
        Basis(arrays["depth"], arrays.get("lateral"), arrays["counts"])
        if "depth" in arrays
        else None
    )
    space = DataSpace(system) if header["space"] == "data" else ModelSpace(system, basis)
    factor = None
    if header["accuracy"]["method"] != "iterative":
        factor = Cholesky(np.load(stem.with_name(f"{stem.name}_factor.npy"), mmap_mode="r"))
    inverse = Inverse(space, header["eta"], factor, header["tolerance"])
    results = arrays["estimate"], arrays["sigma"], arrays["misfit"]
    return Solution(*results, header["accuracy"], inverse, targets)
