"""Bringing a table's delays to the study's reference, and adding their corrections."""

import numpy as np
import pandas as pd
from scipy import sparse

from sola_tomo.arrays import Booleans, Floats, Integers
from sola_tomo.background.columns import Start
from sola_tomo.crust.corrections import crustal_delay_s, ellipticity_delay_s
from sola_tomo.crust.model import CRUST_GRID
from sola_tomo.crust.sources import has_one_radiation, source_delay_s
from sola_tomo.data.delays import (
    PLACES,
    RELATIVE_STATUS,
    bands,
    change_reference,
    corrected_delay_s,
    distinct_paths,
    is_corrected_for,
    is_group,
    major_fraction,
    path_ends,
    reject,
    travelled_km,
)
from sola_tomo.data.outliers import coarse_grid, find_outliers, realistic_errors
from sola_tomo.geometry import EARTH_RADIUS_KM, distance_rad
from sola_tomo.inversion.outside import ends_inside, inside_delay_s, is_far, outside_km
from sola_tomo.kernels.sensitivity import has_a_great_circle
from sola_tomo.normal_modes.group import TIME_WEIGHTS, side_periods_s
from sola_tomo.normal_modes.solve import compute_dispersion
from sola_tomo.parameterizations.grid import Grid
from sola_tomo.parameterizations.tracing import path_lengths_km
from sola_tomo.progress import log, progress_bar
from sola_tomo.study.folder import Study
from sola_tomo.study.stages.crust import (
    CrustOfPaths,
    most_steps,
    start_identity,
    study_columns,
    study_nodes,
    study_start,
)
from sola_tomo.study.stages.tables import check_velocities
from sola_tomo.study.store.rows import essentials, match_rows
from sola_tomo.threads import for_each_on_cores

_MOST_UNDERSTATED = 10


def correct(
    study: Study,
    table: pd.DataFrame,
    outliers: pd.DataFrame | None = None,
    *,
    released_rule: bool = False,
) -> None:
    """Fill in the reference velocity and the corrections, and reject what cannot be inverted.

    `outliers` are those that a background has found. Without one, smooth maps judge the rows.
    The `released_rule` gives the statuses of release 0.1.0, which trusted every table's values.
    """
    with np.errstate(invalid="ignore"):
        located = (
            has_a_great_circle(table) & (table[PLACES[::2]].abs() <= 90).all(axis=1).to_numpy()
        )
    reject(table, ~located, "distance")
    usable = located & ~table["status"].isin(["unreadable", "higher_orbit"])
    usable &= table["wave"].isin(["rayleigh", "love"])
    usable &= (table["period_s"] > 0) & (table["overtone"] >= 0)
    table[["crust_s", "ellipticity_s", "crust_cycles", "trapped_km"]] = np.nan
    if "source_s" in table or (_corrects_sources(study) and has_one_radiation(table).any()):
        table["source_s"] = 0.0
    if not usable.any():
        return
    rows = table[usable].copy()
    paths, path_of = distinct_paths(rows)
    stated_km_s = rows["c_ref_km_s"].to_numpy(copy=True)
    add_corrections(study, rows, paths, path_of)
    beyond_km = outside_km(paths, study.grid)[path_of]
    if not released_rule:
        far = is_far(rows, beyond_km)  # their times need no meaningful origin
        rows.loc[far & (rows["status"] == RELATIVE_STATUS), "status"] = "ok"
        check_velocities(study, rows[~far], stated_km_s[~far])
        reject(rows, _near_a_caustic(rows), "distance")
    reject(rows, misses_the_grid(study, paths)[path_of], "outside_grid")
    if outliers is not None:
        reject(
            rows, np.isin(np.arange(len(rows)), match_rows(outliers, essentials(rows))), "outlier"
        )
    elif study.config.outlier_sigmas:
        _reject_outliers(study, rows, paths, path_of, rescale=not released_rule)
    table.loc[usable] = rows


def misses_the_grid(study: Study, paths: pd.DataFrame) -> Booleans:
    """Whether a path only grazes it, or has more of its length outside than the user allows."""
    region = Grid.regular(180, region_deg=study.config.grid.region_deg)
    if (most := study.config.grid.max_outside) is None or region.is_global:
        return (outside_km(paths, study.grid) > 0) & ~np.any(ends_inside(paths, region), axis=0)
    inside = _lengths_km(region, paths).sum(axis=1) / travelled_km(paths)
    return np.asarray(inside < 1 - most - 1e-9)


def _slowness_added(study: Study, wave: str, overtone: int, periods_s: Floats) -> Floats:
    """In s/km as (periods, cells): what a starting model or a Moho adds to that of the crust."""
    own, plain = (
        [one.slowness_s_km for one in start.waves({}, wave, overtone, periods_s, study.jobs)]
        for start in (study_start(study), Start(study_columns(study), study.grid, False))
    )
    return np.subtract(own, plain)


def _near_a_caustic(rows: pd.DataFrame) -> Booleans:
    """Whether the station is within a wavelength of a place where the wave is focused.

    These are the source's antipode and, for a major arc, the source. Waves arrive there from all
    sides, so no one great circle has the kernel.
    """
    minor_km = EARTH_RADIUS_KM * distance_rad(*path_ends(rows))
    wavelength_km = (rows["c_ref_km_s"] * rows["period_s"]).to_numpy()
    is_round = (major_fraction(rows) > 0) & (minor_km < wavelength_km)
    return is_round | (np.pi * EARTH_RADIUS_KM - minor_km < wavelength_km)


def _corrects_sources(study: Study) -> bool:
    return study.crust is not None and study.config.source_crust


def _lengths_km(grid: Grid, paths: pd.DataFrame) -> sparse.csr_array:
    return path_lengths_km(grid, *path_ends(paths), major_fraction(paths))


def add_corrections(
    study: Study, rows: pd.DataFrame, paths: pd.DataFrame, path_of: Integers
) -> None:
    """A group delay takes those of the phase on either side of its period."""
    # Group delays are differences between periods, which would magnify an interpolation's errors.
    nodes = {} if is_group(rows).any() else study_nodes(study, rows[rows["status"] == "ok"])
    crust = CrustOfPaths(study, _lengths_km(CRUST_GRID, paths), nodes) if study.crust else None
    found, group = np.zeros((4, len(rows))), is_group(rows)
    if not group.all():
        found[:, ~group] = _of_phases(study, crust, rows[~group], paths, path_of[~group])
    if group.any():
        twice = np.flatnonzero(group).repeat(2)
        sides = rows.iloc[twice].assign(period_s=side_periods_s(rows["period_s"].to_numpy()[group]))
        both = _of_phases(study, crust, sides, paths, path_of[twice]).reshape(4, -1, 2)
        found[:, group] = *(both[:3] @ TIME_WEIGHTS), both[3].max(axis=1)
    slowness_s_km, crust_s, ellipticity_s, trapped_km = found
    change_reference(rows, 1 / slowness_s_km)
    ellipticity_s[is_corrected_for(rows, "ellipticity")] = 0
    if "source_s" in rows and _corrects_sources(study):
        rows["source_s"] = source_delay_s(study_columns(study), rows, study.jobs)
        crust_s += rows["source_s"].to_numpy()
    rows["crust_s"], rows["trapped_km"] = crust_s, trapped_km
    rows["crust_cycles"], rows["ellipticity_s"] = crust_s / rows["period_s"], ellipticity_s
    affected = np.sum((trapped_km > 0) & (rows["status"] == "ok"))
    if affected and not most_steps(study):  # a background soon leaves the start behind
        log.warning("%d accepted rows cross cells that trap their wave; see trapped_km.", affected)


def _of_phases(
    study: Study,
    crust: CrustOfPaths | None,
    rows: pd.DataFrame,
    paths: pd.DataFrame,
    path_of: Integers,
) -> Floats:
    """The reference's slowness in s/km, then crust_s, ellipticity_s and trapped_km."""
    phase_km_s, group_km_s, crust_s, ellipticity_s, trapped_km = np.zeros((5, len(rows)))
    for (wave, overtone), members in rows.groupby(["wave", "overtone"]).indices.items():
        periods_s, period_of = np.unique(rows["period_s"].to_numpy()[members], return_inverse=True)
        branch = compute_dispersion(
            study.reference, wave, periods_s, overtone=int(overtone), eigenfunction_depth_km=0
        )
        phase, group = branch.velocities_at_sea_level_km_s
        phase_km_s[members], group_km_s[members] = phase[period_of], group[period_of]
        if crust:
            lengths, local = crust.lengths_km, crust.waves(wave, int(overtone), periods_s)
            entries = path_of[members], period_of
            crust_s[members] = crustal_delay_s(lengths, local.phase_velocity_km_s, phase)[entries]
            trapped_km[members] = (lengths @ local.trapped.T)[entries]
            if start_identity(study):
                added_s_km = _slowness_added(study, wave, int(overtone), periods_s)
                crust_s[members] += (_lengths_km(study.grid, paths) @ added_s_km.T)[entries]
    if study.config.ellipticity:
        ellipticity_s = ellipticity_delay_s(
            *path_ends(rows), major_fraction(rows), phase_km_s, group_km_s
        )
    return np.array([1 / phase_km_s, crust_s, ellipticity_s, trapped_km])


def _reject_outliers(
    study: Study, rows: pd.DataFrame, paths: pd.DataFrame, path_of: Integers, *, rescale: bool
) -> None:
    accepted = np.flatnonzero(rows["status"] == "ok")
    if not accepted.size:
        return
    lengths_km = _lengths_km(coarse_grid(rows.iloc[accepted], study.config.grid.region_deg), paths)
    delay_s, sigma_s, velocity = (
        corrected_delay_s(rows).copy(),
        rows["sigma_s"].to_numpy(copy=True),
        rows["c_ref_km_s"].to_numpy(),
    )
    if rescale:
        delay_s[accepted] = inside_delay_s(rows.iloc[accepted], study.grid)
    table_of = pd.factorize(rows.get("table", rows["wave"]), use_na_sentinel=False)[0]
    wild = np.zeros(len(rows), dtype=bool)

    def judge(group: Integers) -> None:
        members = accepted[group]
        times_s = lengths_km[path_of[members]] / velocity[members[0]]
        if rescale:
            sigma_s[members] = realistic_errors(
                times_s, delay_s[members], sigma_s[members], table_of[members]
            )
        wild[members] = find_outliers(
            times_s, delay_s[members], sigma_s[members], study.config.outlier_sigmas
        )
        bar.update()

    groups = bands(rows.iloc[accepted]).values()
    with progress_bar("Outliers", len(groups)) as bar:
        for_each_on_cores(judge, groups)
    factor = np.median((sigma_s / rows["sigma_s"].to_numpy())[accepted])
    if factor > _MOST_UNDERSTATED and study.config.errors.model == "stated":
        log.warning(
            "The delays scatter %.0f times more than their errors say, so the model's sigma will "
            "be far too small. Correct the errors, or set errors.model to estimated.",
            factor,
        )
    reject(rows, wild, "outlier")
