"""What moves a study's delays, d = G m + N n + e: the fields m, and the sources of error n.

One wave gives one field, its own shear velocity. Both together give two: to first order the Voigt
average dlnvs = (2 dlnvsv + dlnvsh) / 3, and dlnxi = 2 (dlnvsh - dlnvsv).
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np
import pandas as pd

from sola_tomo.arrays import Booleans, Floats
from sola_tomo.geometry import EARTH_RADIUS_KM
from sola_tomo.inversion.along_rays import AlongRays
from sola_tomo.inversion.fields import DIRECTIONS, Changes, Field, Fields, Sum
from sola_tomo.inversion.smooth import LayersOfMaps, lateral_root, vertical_root
from sola_tomo.kernels.below import below_in_words
from sola_tomo.kernels.factored import FactoredMatrix
from sola_tomo.kernels.sensitivity import Unknown
from sola_tomo.kernels.stacking import one_below_another, side_by_side
from sola_tomo.sola.sources import ErrorSource, SideBySide
from sola_tomo.sola.system import Matrix
from sola_tomo.study.config import Config
from sola_tomo.study.store.kernel_files import WaveKernels
from sola_tomo.study.targets import direction_widening

JOINT = "joint"
PARAMETER_OF_WAVE: dict[str, Unknown] = {"rayleigh": "vsv", "love": "vsh"}
# The parts of a study that are solved apart, and their waves by the names of their kernels.
WAVES_OF_PART = {"vsv": ["vsv"], "vsh": ["vsh"], JOINT: ["vsv", "vsh"]}
# Of G / L, B / A, H / F and E / N, in about the proportions of aligned olivine. They fade with
# depth, and are smoother than the rest of the leakage.
_AZIMUTHAL_SIZES, _FADING_KM, _AZIMUTHAL_LENGTHS = (1.0, 1.0, 0.3, 0.4), 300.0, 2.0
_OTHER = {"vsv": "vsh", "vsh": "vsv"}
# A region's Moho is wrong in its details: over an eighth of its size, within these limits.
_MOHO_LENGTHS, _MOHO_LENGTH_KM = 8, (100.0, 1000.0)


def split_by_parameter(delays: pd.DataFrame) -> dict[Unknown, pd.DataFrame]:
    """Rayleigh waves give vsv, and Love waves vsh."""
    parts = {name: delays[delays["wave"] == wave] for wave, name in PARAMETER_OF_WAVE.items()}
    return {name: part for name, part in parts.items() if len(part)}


def split_into_parts(config: Config, delays: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The rows of each part. A joint one has the Rayleigh waves first."""
    parts = {str(name): rows for name, rows in split_by_parameter(delays).items()}
    joint = config.anisotropy.joint and len(parts) == 2
    return {JOINT: pd.concat(parts.values())} if joint else parts


def field_count(config: Config, part: str) -> int:
    """The most that a part can have, known before any kernel is made."""
    return len(WAVES_OF_PART[part]) + len(DIRECTIONS) * config.anisotropy.azimuthal


@dataclass(frozen=True)
class Assumptions:
    """The settings that shape the problem. A default is what held before its setting existed.

    Over the lengths and the height, the correlation of what is not sought falls to 1/e.
    """

    vp_to_vs: float = 0.0
    density_to_vs: float = 0.0
    isotropic: bool = False  # whether one wave's velocity takes the other along
    velocity_rms: float = 0.01
    anisotropy_rms: float = 0.01  # of dlnvsh - dlnvsv
    moho_rms: float = 0.0
    leakage_rms: float = 0.0
    moho_length_km: float = 1000.0
    leakage_length_km: float = 1000.0
    leakage_height_km: float = 100.0
    azimuthal: bool = False  # whether it is sought
    azimuthal_rms: float = 0.0  # of Gc / L, and of Gs / L
    method_percent: float | None = 0.0  # None for the calibrated sizes
    direction_widening: float = 1.0

    @classmethod
    def of(cls, config: Config) -> "Assumptions":
        errors, size_km = (
            config.errors,
            EARTH_RADIUS_KM * config.grid.build().solid_angles.sum() ** 0.5,
        )
        suited_km = float(np.clip(round(size_km / _MOHO_LENGTHS, -1), *_MOHO_LENGTH_KM))
        return cls(
            config.kernels.vp_to_vs,
            config.kernels.density_to_vs,
            config.anisotropy.joint,
            config.expected_rms_percent / 100,
            config.anisotropy.expected_rms_percent / 100,
            errors.moho_percent / 100,
            errors.leakage_percent / 100,
            suited_km if errors.moho_length_km == "auto" else errors.moho_length_km,
            errors.leakage_length_km,
            errors.leakage_height_km,
            config.anisotropy.azimuthal,
            config.anisotropy.azimuthal_rms_percent / 100,
            None if errors.method_percent == "auto" else errors.method_percent,
            direction_widening(config),
        )

    @property
    def direction_rms(self) -> float:
        """Their size as the solver weighs it, which is over the narrower targets of the others.

        For a white model it would grow as the widening. Empirical: its root blurs vsv far less.
        """
        return float(self.azimuthal_rms * np.sqrt(self.direction_widening))

    @property
    def azimuthal_length_km(self) -> float:
        return _AZIMUTHAL_LENGTHS * self.leakage_length_km

    def changes(self, part: str) -> list[dict[str, float]]:
        """Of the parameters, for a unit change of each of the part's fields."""
        vp = self.vp_to_vs
        velocity = {"vsv": 1, "vsh": 1, "vpv": vp, "vph": vp, "density": self.density_to_vs}
        if part == JOINT:
            return [velocity, {"vsv": -1 / 6, "vsh": 1 / 3}]
        return [velocity | {_OTHER[part]: float(self.isotropic)}]


@dataclass(frozen=True, eq=False)
class Physics:
    """Of one part. `kernels` has those of each of its waves, in the order of the rows."""

    part: str
    kernels: Sequence[WaveKernels]
    assumed: Assumptions

    @cached_property
    def fields(self) -> Fields:
        return Fields(*self.sought())

    def sought(self) -> tuple[list[Field], list[Sum]]:
        fields, sums = self._velocities()
        for index, name in enumerate(DIRECTIONS if self.assumed.azimuthal else ()):
            matrix = one_below_another([wave.directions[index] for wave in self.kernels])
            meaning = f"{name.capitalize()} / L, the term in {('cos', 'sin')[index]} 2 azimuth"
            fields.append(Field(name, meaning, matrix, self.assumed.direction_rms))
        return fields, sums

    def _velocities(self) -> tuple[list[Field], list[Sum]]:
        assumed, changes = self.assumed, self.assumed.changes(self.part)
        if self.part != JOINT:
            matrix = self.matrix(changes[0]) if self._follows else self.kernels[0].stored_field
            return [Field(self.part, self.part, matrix, assumed.velocity_rms)], []
        rayleigh, love = (cache(partial(_reached_by, wave)) for wave in self.kernels)
        # Where only one wave passes, the data cannot tell the two fields apart.
        fields = [
            Field(
                "vs",
                "the Voigt average vs",
                self.matrix(changes[0]),
                assumed.velocity_rms,
                {"vsv": 2 / 3, "vsh": 1 / 3},
                needs=("vsv", "vsh"),
            ),
            Field(
                "xi",
                "xi = (vsh / vsv)^2",
                self.matrix(changes[1]),
                2 * assumed.anisotropy_rms,
                {"vsv": -2, "vsh": 2},
                needs=("vsv", "vsh"),
                reached=lambda: rayleigh() & love(),
            ),
        ]
        return fields, [
            Sum("vsv", "vsv", {"vs": 1, "xi": -1 / 6}, {"vs": 1 / 3, "xi": 2}, rayleigh),
            Sum("vsh", "vsh", {"vs": 1, "xi": 1 / 3}, {"vs": 2 / 3, "xi": -2}, love),
        ]

    def unsought(self) -> list[ErrorSource]:
        """Each root is N times the root of the covariance of n."""
        assumed = self.assumed
        return [
            ErrorSource(
                "crust",
                "the error of the crust's thickness",
                self._moho_root,
                (assumed.moho_rms, assumed.moho_length_km),
            ),
            ErrorSource(
                "leakage",
                "the parameters that are not sought",
                self._leakage_root,
                (
                    self._leaking,
                    assumed.leakage_length_km,
                    assumed.leakage_height_km,
                    assumed.azimuthal_rms,
                ),
            ),
            self._along_rays.method_bias(assumed.method_percent),
        ]

    def matrix(self, change: Mapping[str, float]) -> FactoredMatrix:
        """G for a change of the six parameters in these proportions."""
        return one_below_another([wave.of(change) for wave in self.kernels])

    def predict_s(self, model: Changes) -> Floats:
        """The delays of a model. One wave also feels the velocity that it is not inverted for."""
        delays_s = self.fields.matrix @ self.fields.values(model)
        if not (other := _OTHER.get(self.part)) or not self.kernels[0].has_all_parameters:
            return delays_s
        rest = model[other] - self._follows * model[self.part]
        return delays_s + self.matrix({other: 1}) @ rest

    def in_words(self) -> str:
        """What is assumed, a sentence to a line, for the model file and the report."""
        assumed, size = self.assumed, 100 * self.assumed.leakage_rms
        sentences = [
            f"Relative changes of vp are {assumed.vp_to_vs:g} times, and those of density "
            f"{assumed.density_to_vs:g} times, those of the shear velocity."
        ]
        if other := _OTHER.get(self.part):
            tie = "changes as much" if self._follows else "stays fixed"
            sentences.append(f"As {self.part} changes, {other} {tie}.")
        if self._doubts_the_moho:
            sentences.append(
                f"The crust's thickness is uncertain by {100 * assumed.moho_rms:g} %, smoothly "
                f"over {assumed.moho_length_km:g} km."
            )
        if self._leaking:
            sentences.append(
                f"Beyond that, vp and density vary by {size:g} %, and vph - vpv and F / (A - 2L) "
                f"by {2 * size:g} %, smoothly over {assumed.leakage_length_km:g} km and over "
                f"{assumed.leakage_height_km:g} km of depth, which counts in the leakage. So "
                f"does the shear velocity below the grid, with {100 * assumed.velocity_rms:g} %."
            )
        if self._leaking and assumed.azimuthal_rms:
            unsought = "B, H and the terms in four times the azimuth" if assumed.azimuthal else "it"
            sentences.append(
                f"Azimuthal anisotropy has {100 * assumed.azimuthal_rms:g} % in each of Gc / L and "
                f"Gs / L. Unless a table is corrected for it, the leakage counts {unsought}."
            )
        if (percent := assumed.method_percent) != 0:
            size_words = "0.1 to 0.6" if percent is None else f"{percent:g}"
            sentences.append(
                f"Each data set has a smooth bias of its own, of {size_words} % in velocity."
            )
        for wave, kernels in zip(WAVES_OF_PART[self.part], self.kernels, strict=True):
            if words := below_in_words(wave, kernels.below_shares, kernels.grid):
                sentences.append(words[0])
        return "\n".join(sentences)

    @property
    def _follows(self) -> bool:
        return self.assumed.isotropic and self.kernels[0].has_all_parameters

    @property
    def _doubts_the_moho(self) -> bool:
        return bool(self.assumed.moho_rms) and self.kernels[0].crust_thickness_km is not None

    @property
    def _leaking(self) -> list[dict[str, float]]:
        """Independent changes of the parameters, each of its expected size."""
        assumed, size = self.assumed, self.assumed.leakage_rms
        if not (size and self.kernels[0].has_all_parameters):
            return []
        changes = [{"vpv": size, "vph": size}, {"density": size}]
        changes += [{"vpv": -size, "vph": size}, {"eta": 2 * size}]
        if other := _OTHER.get(self.part):
            alone = 0 if self._follows else assumed.velocity_rms
            changes.append({other: float(np.hypot(assumed.anisotropy_rms, alone))})
        return changes

    def _moho_root(self) -> Matrix:
        if not self._doubts_the_moho:
            return self._no_root()
        error_km = self.assumed.moho_rms * np.asarray(self.kernels[0].crust_thickness_km, "f4")
        moho = one_below_another([wave.moho for wave in self.kernels if wave.moho is not None])
        return self._smooth([_converted(moho, lambda x: x * error_km)], self.assumed.moho_length_km)

    def _leakage_root(self) -> Matrix:
        if not self._leaking:
            return self._no_root()
        depth_km, height_km = self.kernels[0].grid.depth_km, self.assumed.leakage_height_km
        profiles = vertical_root(depth_km, height_km).T.astype(np.float32)
        leaks = [
            _converted(
                self.matrix(change),
                lambda depth: np.einsum("kl,tl...->tk...", profiles, depth, optimize=True),
            )
            for change in self._leaking
        ]
        if below := [wave.below for wave in self.kernels if wave.below is not None]:
            deep = one_below_another(below)
            assert deep.grid is not None
            sizes = self.assumed.velocity_rms * vertical_root(deep.grid.depth_km, height_km).T
            leaks.append(_converted(deep, lambda depth: (depth @ sizes.T).astype(np.float32)))
        root = self._smooth(leaks, self.assumed.leakage_length_km)
        return SideBySide([root, self._azimuthal_root()]) if self.assumed.azimuthal_rms else root

    @cached_property
    def _along_rays(self) -> AlongRays:
        return AlongRays(pd.concat([wave.rows for wave in self.kernels]), self.kernels[0].grid)

    def _azimuthal_root(self) -> Matrix:
        assumed, first = self.assumed, self.kernels[0]
        assert first.below is not None and first.below.grid is not None
        depth_km = np.append(first.grid.depth_km, first.below.grid.depth_km)
        sizes = np.outer(
            _AZIMUTHAL_SIZES, assumed.azimuthal_rms / np.hypot(1, depth_km / _FADING_KM)
        )
        sizes[0, : first.grid.layer_count] *= not assumed.azimuthal
        of_wave = dict(zip(WAVES_OF_PART[self.part], self.kernels, strict=True))
        functions = [
            of_wave[PARAMETER_OF_WAVE[band.wave]].azimuthal_functions(band)
            for _, band in self._along_rays.series
        ]
        factors = (functions * sizes) @ vertical_root(depth_km, assumed.leakage_height_km)
        twofold = factors[:, :3].reshape(len(factors), -1)
        return self._along_rays.azimuthal_root(twofold, factors[:, 3], assumed.azimuthal_length_km)

    def _no_root(self) -> Matrix:
        return np.zeros((self.fields.matrix.shape[0], 0))

    def _smooth(self, matrices: Sequence[FactoredMatrix], length_km: float) -> Matrix:
        matrix, centres = side_by_side(matrices), self.kernels[0].grid.centres
        return matrix @ LayersOfMaps(lateral_root(centres, length_km), matrix.layer_count)


def _reached_by(wave: WaveKernels) -> Booleans:
    return wave.of({}).touched_cells()


def _converted(matrix: FactoredMatrix, convert: Callable[[Floats], Floats]) -> FactoredMatrix:
    return matrix.with_depth([convert(group.depth) for group in matrix.groups])
