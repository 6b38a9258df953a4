"""A study's linear problem, d = G m + N n + e: the fields m that it seeks, and what else moves d.

One wave gives one field, its own shear velocity. Both together give two: the Voigt average
dlnvs = (2 dlnvsv + dlnvsh) / 3, and dlnvsh - dlnvsv divided by `Assumptions.anisotropy_scale`.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse.linalg import LinearOperator

from sola_tomo.arrays import Floats
from sola_tomo.inversion.smooth import LayersOfMaps, lateral_root, vertical_root
from sola_tomo.kernels.factored import FactoredMatrix
from sola_tomo.kernels.sensitivity import Unknown
from sola_tomo.parameterizations.grid import Grid
from sola_tomo.sola.budget import ErrorSource
from sola_tomo.sola.fields import Quantity
from sola_tomo.study.config import Config
from sola_tomo.study.store.kernel_files import WaveKernels

JOINT = "joint"
PARAMETER_OF_WAVE: dict[str, Unknown] = {"rayleigh": "vsv", "love": "vsh"}
PARAMETERS_OF_PART = {"vsv": ("vsv",), "vsh": ("vsh",), JOINT: ("vs", "xi", "vsv", "vsh")}
# Over these distances the correlation of what is not sought falls to 1/e.
_SMOOTH_KM, _SMOOTH_DEPTH_KM = 1000.0, 100.0
_OTHER = {"vsv": "vsh", "vsh": "vsv"}

Polarised = Mapping[str, Floats]  # the relative changes of "vsv" and "vsh" in each cell


def split_by_parameter(delays: pd.DataFrame) -> dict[Unknown, pd.DataFrame]:
    """Rayleigh waves give vsv, and Love waves vsh."""
    parts = {name: delays[delays["wave"] == wave] for wave, name in PARAMETER_OF_WAVE.items()}
    return {name: part for name, part in parts.items() if len(part)}


def split_into_parts(config: Config, delays: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The rows of each problem. A joint one has the Rayleigh waves first."""
    parts = {str(name): rows for name, rows in split_by_parameter(delays).items()}
    joint = config.anisotropy.joint and len(parts) == 2
    return {JOINT: pd.concat(parts.values())} if joint else parts


def waves_of(part: str) -> list[str]:
    """Each wave of a problem, by the parameter that names its kernels."""
    return ["vsv", "vsh"] if part == JOINT else [part]


@dataclass(frozen=True)
class Assumptions:
    """The settings that shape the problem. The defaults are those of release 0.1.0."""

    vp_to_vs: float = 0.0
    density_to_vs: float = 0.0
    isotropic: bool = False  # whether one wave's velocity takes the other along
    velocity_rms: float = 0.01
    anisotropy_rms: float = 0.01
    moho_rms: float = 0.0
    leakage_rms: float = 0.0

    @classmethod
    def of(cls, config: Config) -> "Assumptions":
        return cls(
            config.kernels.vp_to_vs,
            config.kernels.density_to_vs,
            config.anisotropy.joint,
            config.expected_rms_percent / 100,
            config.anisotropy.expected_rms_percent / 100,
            config.errors.moho_percent / 100,
            config.errors.leakage_percent / 100,
        )

    @property
    def anisotropy_scale(self) -> float:
        """It gives both fields the same expected size, so that their misfits count alike."""
        return self.anisotropy_rms / self.velocity_rms


@dataclass(frozen=True, eq=False)
class Problem:
    """`kernels` has those of each wave, in the order of the rows."""

    part: str
    kernels: Sequence[WaveKernels]
    assumptions: Assumptions

    @property
    def grid(self) -> Grid:
        return self.kernels[0].grid

    @property
    def quantities(self) -> dict[str, Quantity]:
        """By parameter. To first order dlnxi is 2 (dlnvsh - dlnvsv)."""
        if self.part != JOINT:
            return {self.part: Quantity()}
        scale, isotropic = self.assumptions.anisotropy_scale, (1.0, 0.0)
        return {
            "vs": Quantity((1, 0), isotropic, (0, 0.5 / scale)),
            "xi": Quantity((0, 2 * scale), (0, 0.5 / scale), isotropic),
            "vsv": Quantity((1, -scale / 3), isotropic, (1 / 3, 1 / scale)),
            "vsh": Quantity((1, 2 * scale / 3), isotropic, (2 / 3, -1 / scale)),
        }

    @cached_property
    def matrix(self) -> FactoredMatrix:
        """G. The layers of one field follow those of the other."""
        if self.part == JOINT:
            scale = self.assumptions.anisotropy_scale
            changes = [self._isotropic, {"vsv": -scale / 3, "vsh": 2 * scale / 3}]
            return self._stacked(lambda wave: map(wave.of, changes))
        (wave,) = self.kernels
        return wave.of(self._isotropic) if self._follows else wave.stored_field

    def matrix_of(self, parameter: str) -> FactoredMatrix:
        """G for a change of one parameter, as `Quantity.own` defines it."""
        if self.part != JOINT:
            return self.matrix
        own = self.quantities[parameter].own
        field = int(np.argmax(own))
        depths = (np.split(group.depth, 2, axis=1)[field] for group in self.matrix.groups)
        return self.matrix.with_depth([x if own[field] == 1 else own[field] * x for x in depths])

    def fields_of(self, model: Polarised) -> Floats:
        if self.part != JOINT:
            return model[self.part]
        vsv, vsh = model["vsv"], model["vsh"]
        return np.concatenate(
            [(2 * vsv + vsh) / 3, (vsh - vsv) / self.assumptions.anisotropy_scale]
        )

    def predict_s(self, model: Polarised) -> Floats:
        """The delays of a model. One wave also feels the velocity that it is not inverted for."""
        delays_s = self.matrix @ self.fields_of(model)
        if self.part == JOINT or not self.kernels[0].has_all_parameters:
            return delays_s
        other = _OTHER[self.part]
        rest = model[other] - self._follows * model[self.part]
        return delays_s + self.kernels[0].of({other: 1}) @ rest

    def touched(self) -> list[np.ndarray]:
        """For each wave, the cells of a layer that its kernels reach."""
        matrices = [wave.of({}) for wave in self.kernels] if self.part == JOINT else [self.matrix]
        return [matrix.touched_cells() for matrix in matrices]

    def unsought(self) -> dict[str, ErrorSource]:
        """N times the root of the covariance of n: for the Moho, and for the other parameters."""
        sources, moho_rms = {}, self.assumptions.moho_rms
        if moho_rms and (thickness_km := self.kernels[0].crust_thickness_km) is not None:
            error_km = (moho_rms * thickness_km).astype(np.float32)
            moho = self._stacked(lambda wave: [wave.moho], lambda depth: depth * error_km)
            sources["crust"] = ErrorSource(self._smooth(moho), moho_rms, share=1 / 2)
        if changes := list(self._leaking()):
            profiles = vertical_root(self.grid.depth_km, _SMOOTH_DEPTH_KM).T.astype(np.float32)
            leaks = self._stacked(
                lambda wave: map(wave.of, changes),
                lambda depth: np.einsum("kl,tl...->tk...", profiles, depth, optimize=True),
            )
            # It is most of sigma at depth, and these samples give it to 5 %.
            sources["leakage"] = ErrorSource(
                self._smooth(leaks), changes, share=1 / 4, fewest_samples=192
            )
        return sources

    def in_words(self) -> str:
        """What is assumed, a sentence to a line, for the model file and the report."""
        assumed = self.assumptions
        sentences = [
            f"Relative changes of vp are {assumed.vp_to_vs:g} times, and those of density "
            f"{assumed.density_to_vs:g} times, those of the shear velocity."
        ]
        if self.part != JOINT:
            tie = "changes as much" if self._follows else "stays fixed"
            sentences.append(f"As {self.part} changes, {_OTHER[self.part]} {tie}.")
        if assumed.moho_rms and self.kernels[0].crust_thickness_km is not None:
            sentences.append(
                f"The crust's thickness is uncertain by {100 * assumed.moho_rms:g} %, smoothly "
                f"over {_SMOOTH_KM:g} km."
            )
        if list(self._leaking()):
            size = 100 * assumed.leakage_rms
            sentences.append(
                f"Beyond that, vp and density vary by {size:g} %, and vph - vpv and eta by "
                f"{2 * size:g} %, which counts in the leakage."
            )
        return "\n".join(sentences)

    @property
    def _follows(self) -> bool:
        return self.assumptions.isotropic and self.kernels[0].has_all_parameters

    @property
    def _isotropic(self) -> dict[str, float]:
        vp, density = self.assumptions.vp_to_vs, self.assumptions.density_to_vs
        return {"vsv": 1, "vsh": 1, "vpv": vp, "vph": vp, "density": density}

    def _leaking(self) -> Iterator[dict[str, float]]:
        """Independent changes of the parameters, each of its expected size."""
        assumed, size = self.assumptions, self.assumptions.leakage_rms
        if not (size and self.kernels[0].has_all_parameters):
            return
        yield from ({"vpv": size, "vph": size}, {"density": size})
        yield from ({"vpv": -size, "vph": size}, {"eta": 2 * size})
        if self.part != JOINT:
            alone = 0 if self._follows else assumed.velocity_rms
            yield {_OTHER[self.part]: float(np.hypot(assumed.anisotropy_rms, alone))}

    def _stacked(
        self,
        matrices_of: Callable[[WaveKernels], Any],
        convert: Callable[[Floats], Floats] = np.asarray,
    ) -> FactoredMatrix:
        """The waves' rows one after another, with the layers of several matrices side by side."""
        groups, first = [], 0
        for wave in self.kernels:
            converted = [
                [replace(group, depth=convert(group.depth)) for group in matrix.groups]
                for matrix in matrices_of(wave)
            ]
            for alike in zip(*converted, strict=True):
                depth = np.concatenate([group.depth for group in alike], axis=1)
                groups.append(replace(alike[0], rows=alike[0].rows + first, depth=depth))
            first = sum(len(group.rows) for group in groups)
        return FactoredMatrix(groups, groups[0].depth.shape[1], self.grid.cell_count, self.grid)

    def _smooth(self, matrix: FactoredMatrix) -> LinearOperator:
        return matrix @ LayersOfMaps(
            lateral_root(self.grid.centres, _SMOOTH_KM), matrix.layer_count
        )
