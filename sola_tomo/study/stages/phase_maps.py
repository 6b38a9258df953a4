"""2-D maps of phase or group velocity. As in published maps, the crust's signal stays in."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from sola_tomo.data.delays import branches, corrected_delay_s, kinds_in_words
from sola_tomo.data.netcdf import write_netcdf
from sola_tomo.geometry import EARTH_RADIUS_KM
from sola_tomo.inversion.along_rays import AlongRays
from sola_tomo.inversion.fields import DIRECTIONS, Field, Fields
from sola_tomo.inversion.invert import invert
from sola_tomo.inversion.noise import NoiseModel
from sola_tomo.inversion.outside import outside_errors, with_outside
from sola_tomo.inversion.resolution import ResolutionProbes
from sola_tomo.inversion.variables import describe
from sola_tomo.kernels.azimuthal import turned
from sola_tomo.kernels.factored import FactoredMatrix
from sola_tomo.kernels.factors import MapsInMemory, RowGroup
from sola_tomo.kernels.sensitivity import build_sensitivity
from sola_tomo.parameterizations.grid import Grid
from sola_tomo.progress import log
from sola_tomo.sola.sources import ErrorSource
from sola_tomo.study.folder import Study
from sola_tomo.study.physics import Assumptions
from sola_tomo.study.stages.invert import check_azimuths, inversion_settings
from sola_tomo.study.stages.noise import update_noise
from sola_tomo.study.targets import choose_eta, make_targets

_VELOCITY_PER_G = 0.27  # the usual ratio of a term of the phase velocity to that of G / L
_TERM_SHARES = {"rayleigh": (1.0, 0.1), "love": (0.3, 0.5)}
PHASE_MAPS_KIND = "phase-velocity maps"


def update_phase_maps(study: Study, delays: pd.DataFrame) -> list[Path]:
    """A file for each branch, with a map for each period."""
    delays = with_outside(delays, study.grid)
    noise = update_noise(study, delays)
    settings = inversion_settings(study, delays, noise)

    def work() -> list[Path]:
        paths = []
        for (wave, overtone, _), members in branches(delays).items():
            kind = kinds_in_words(branch := delays.iloc[members])
            maps = [_one_map(study, rows, noise) for _, rows in branch.groupby("period_s")]
            paths.append(study.output(f"{wave}{overtone}_{kind}_maps.nc"))
            dataset = xr.concat(maps, "period", combine_attrs="drop_conflicts")
            write_netcdf(paths[-1], dataset.data_vars, PHASE_MAPS_KIND, settings)
            log.info("%s-velocity maps: %s.", kind.capitalize(), paths[-1])
        return paths

    study.stage("phase_maps", settings, work)
    return [study.folder / name for name in study.stage_record("phase_maps")["files"]]


def _one_map(study: Study, rows: pd.DataFrame, noise: NoiseModel) -> xr.Dataset:
    config, grid = study.config, replace(study.grid, depth_edges_km=(0.0, 1.0))
    matrix = build_sensitivity(
        study.reference, rows, grid, "phase_velocity", config.kernels, jobs=study.jobs
    )
    meaning, assumed = f"{kinds_in_words(rows)} velocity", Assumptions.of(config)
    sought = [Field("c", meaning, matrix, assumed.velocity_rms)]
    term_rms = _VELOCITY_PER_G * assumed.azimuthal_rms
    if assumed.azimuthal:
        check_azimuths(study, rows)
        terms = _turned_terms(matrix, rows, grid)
        for name, function, term in zip(DIRECTIONS, ("cos", "sin"), terms, strict=True):
            words = f"the term in {function} 2 azimuth of the relative change of {meaning}"
            sought.append(Field(name, words, term, _VELOCITY_PER_G * assumed.direction_rms))
    fields, targets = Fields(sought), make_targets(config, grid, rows)
    sources = [*_smooth_errors(rows, grid, assumed, term_rms), *outside_errors(rows, grid)]
    problem, eta = fields.problem(noise.errors(rows), targets, sources), choose_eta(config, targets)
    data_s = (corrected_delay_s(rows) + rows["crust_s"].to_numpy())[:, None]
    averages = invert(problem, data_s, eta, config.solver, widths=ResolutionProbes(grid))
    period_s = np.array(rows["period_s"].iloc[:1])
    variables = describe(averages, fields, problem, grid, study.reference.name, period_s)
    facts = {"eta": eta, "c_ref_km_s": rows["c_ref_km_s"].iloc[0]}
    return xr.Dataset(variables | {key: ("period", [value]) for key, value in facts.items()})


def _turned_terms(matrix: FactoredMatrix, rows: pd.DataFrame, grid: Grid) -> list[FactoredMatrix]:
    groups = [
        [
            RowGroup(group.rows, group.depth[:1], MapsInMemory([maps]))
            for maps in turned(group.maps.open()[0], rows.iloc[group.rows], grid)
        ]
        for group in matrix.groups
    ]
    return [FactoredMatrix(term, 1, grid.cell_count, grid) for term in zip(*groups, strict=True)]


def _smooth_errors(
    rows: pd.DataFrame, grid: Grid, assumed: Assumptions, term_rms: float
) -> list[ErrorSource]:
    """Rayleigh waves mostly vary with twice the azimuth, and Love waves with four times it."""
    along = AlongRays(rows, grid)
    size_s = term_rms * bool(assumed.leakage_rms) * EARTH_RADIUS_KM / rows["c_ref_km_s"].iloc[0]
    twofold, fourfold = _TERM_SHARES[rows["wave"].iloc[0]]
    factors = np.full((len(along.series), 1), size_s)
    root = partial(
        along.azimuthal_root,
        *(factors * twofold * (not assumed.azimuthal), factors * fourfold),
        assumed.azimuthal_length_km,
    )
    leakage = ErrorSource("leakage", "azimuthal anisotropy that is not sought", root)
    return [leakage, along.method_bias(assumed.method_percent)]
