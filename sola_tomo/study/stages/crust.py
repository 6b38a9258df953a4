"""The stages of the local-mode route: columns, their cards, and their phase velocities."""

import io
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from tokenize import TokenError
from typing import Any, cast

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import sparse

from sola_tomo.arrays import Floats, Integers, slices
from sola_tomo.background.columns import Start
from sola_tomo.crust.columns import Columns
from sola_tomo.crust.local_modes import LocalWaves, local_waves
from sola_tomo.crust.model import CRUST_GRID
from sola_tomo.data.netcdf import on_grid, write_netcdf
from sola_tomo.data.starting_models import read_moho, read_starting_model
from sola_tomo.earth.cards import write_card
from sola_tomo.errors import InputError, file_error
from sola_tomo.kernels.depth import DepthFunctions
from sola_tomo.kernels.nodes import Nodes, choose_nodes, node_weights
from sola_tomo.normal_modes.solve import compute_dispersion
from sola_tomo.progress import log, progress, progress_bar
from sola_tomo.storage import digest, file_digest, read_checked, write_checked
from sola_tomo.study.folder import Study
from sola_tomo.study.stages.depth_cache import DepthCache, report_damage
from sola_tomo.study.store.stage_records import recorded_settings
from sola_tomo.study.upgrade.revisions import cache_tag

CRUST_MAPS_KIND = "crustal phase velocities"
_COLUMNS_PER_TASK = 500
_FEW_PATHS = 20  # for which whole maps are not worth their time
_SAVE_INTERVAL_S = 3.0
_CRUSTAL_S = 70.0
_USUAL_STEPS = 12
_MARGIN_DEG = 3  # of the maps around a region
_SLOWEST_KM_S = 1e-3


def study_columns(study: Study) -> Columns:
    if study.crust is None:
        raise study.setting_error("crust", "this command needs a crust. Set it to crust1.0.")
    return Columns(study.reference, study.crust, study.config.crust_q_mu)


def has_local_depth(study: Study) -> bool:
    """Whether each cell of the kernels has the depth functions of its own crust."""
    return study.crust is not None and study.config.kernels.depth == "local"


def needs_columns(study: Study) -> bool:
    """Whether the kernels draw on the crust's columns, if only for the Moho's term."""
    doubts_the_moho = study.crust is not None and study.config.errors.moho_percent > 0
    return has_local_depth(study) or doubts_the_moho


def most_steps(study: Study) -> int:
    """How often the background may be updated. With 0 the inversion is one linear step."""
    steps, is_local = study.config.iterations, has_local_depth(study)
    if steps == "auto":
        return _USUAL_STEPS * (is_local and study.config.kernels.include_crust)
    if steps and not is_local:
        raise study.setting_error(
            "iterations",
            "they need a column under each cell. Set a crust, and kernels.depth local.",
        )
    return steps


def has_own_columns(study: Study) -> bool:
    """Whether the kernels are those of other columns than the crust's own."""
    return bool(most_steps(study) or _start_files(study) or _smoothing_km(study))


def study_nodes(study: Study, rows: pd.DataFrame) -> Nodes:
    """The periods at which kernels and columns are solved. In the crust, that is all of them."""
    is_exact = has_own_columns(study) or study.config.kernels.include_crust
    return choose_nodes(rows, 0 if is_exact else study.config.kernels.period_step)


def start_identity(study: Study) -> dict[str, object]:
    """The user's own starting model and Moho, with the cells that they are sampled in."""
    digests = {key: file_digest(path) for key, path in _start_files(study).items()}
    if length_km := _smoothing_km(study):
        digests["smoothing_km"] = str(length_km)
    if not digests:
        return {}
    return {"start": digest(digests, study.config.grid.model_dump(exclude={"max_outside"}))}


def study_start(study: Study) -> Start:
    """The starting column of each cell. Several stages ask for it, so the study keeps it."""
    if "start" not in study.__dict__:
        paths, grid, include_crust = (
            _start_files(study),
            study.grid,
            study.config.kernels.include_crust,
        )
        model = read_starting_model(path, grid) if (path := paths.get("starting_model")) else None
        moho = read_moho(path, grid) if (path := paths.get("moho")) else None
        columns, move = study_columns(study), bool(most_steps(study))
        try:
            study.__dict__["start"] = Start(
                columns,
                grid,
                include_crust,
                model,
                moho,
                move=move,
                smoothing_km=_smoothing_km(study),
            )
        except InputError as error:
            raise (file_error(paths["moho"], None, str(error)) if moho else error) from None
    return cast(Start, study.__dict__["start"])


def _smoothing_km(study: Study) -> float:
    """It acts only where the crust is sought, in columns of each cell's own."""
    config = study.config
    acts = config.kernels.include_crust and config.crust_route == "local_modes"
    return config.start_smoothing_km * (acts and has_local_depth(study))


def _start_files(study: Study) -> dict[str, Path]:
    names = study.config.model_dump(include={"starting_model", "moho"}, exclude_none=True)
    for key, name in names.items():
        if not has_local_depth(study) or study.config.crust_route != "local_modes":
            raise study.setting_error(
                key,
                "it changes the crust's columns. Set a crust, and leave kernels.depth and "
                "crust_route as they are by default.",
            )
        if not study.resolve(name).is_file():
            raise study.setting_error(key, f"no file {name}. Paths count from the study's folder.")
    return {key: study.resolve(name) for key, name in names.items()}


def local_depth_functions(
    study: Study, wave: str, overtone: int, periods_s: Floats, include_crust: bool = False
) -> Iterator[DepthFunctions]:
    """Those of the study's cells, for each period. They are the same by either crustal route."""
    return DepthCache(study, study_columns(study), include_crust).functions(
        wave, overtone, np.asarray(periods_s, dtype=float)
    )


class CrustMaps:
    """Local phase velocities. Each is computed once, and kept on disk even if the run is killed."""

    def __init__(self, study: Study) -> None:
        self.columns, self._jobs = study_columns(study), study.jobs
        key = digest(study.crust_identity, cache_tag("crust"))
        self._folder = study.folder / "outputs" / "cache" / "crust" / key

    def waves(
        self,
        wave: str,
        overtone: int,
        periods_s: Floats,
        depth: DepthCache | None = None,
        wanted: Integers | slice = slice(None),
        nodes_s: Sequence[float] = (),
    ) -> LocalWaves:
        """The maps, which may be NaN in cells that are not `wanted`.

        The columns that `depth` needs are solved through it, once. Between `nodes_s`, only the
        slowness's difference from the reference's is interpolated. Where the crust bends that
        curve, the nodes are twice as dense.
        """
        if len(nodes_s) and not overtone:
            middles_s = np.sqrt(np.multiply(nodes_s[:-1], nodes_s[1:]))[:, None]
            nearest = np.abs(np.log(periods_s / middles_s[middles_s[:, 0] < _CRUSTAL_S])).argmin(1)
            nodes_s = np.union1d(nodes_s, periods_s[nearest]).tolist()
            between = (nodes_s[0] <= periods_s) & (periods_s <= nodes_s[-1])
            weights = np.eye(len(periods_s))[:, ~between]
            weights = np.pad(weights, ((0, 0), (0, len(nodes_s))))
            weights[between, -len(nodes_s) :] = node_weights(periods_s[between], nodes_s)
            solved_s = np.append(periods_s[~between], nodes_s)
            known = self.waves(wave, 0, solved_s, depth, wanted)
            plain_s_km = [self._reference_s_km(wave, x) for x in (solved_s, periods_s)]
            slowness = weights @ (1 / known.phase_velocity_km_s - plain_s_km[0]) + plain_s_km[1]
            return LocalWaves(1 / slowness, known.trapped[weights.argmax(axis=1)])
        return self._solved(wave, overtone, periods_s, depth, wanted)

    def _reference_s_km(self, wave: Any, periods_s: Floats) -> Floats:
        branch = compute_dispersion(
            self.columns.reference, wave, periods_s, eigenfunction_depth_km=0
        )
        return 1 / branch.velocities_at_sea_level_km_s[0][:, None]

    def _solved(
        self,
        wave: str,
        overtone: int,
        periods_s: Floats,
        depth: DepthCache | None,
        wanted: Integers | slice,
    ) -> LocalWaves:
        cells, copies = self._distinct
        needed = np.isin(np.arange(len(cells)), copies[wanted])
        paths = [
            self._folder / f"{wave}{overtone}_{period!r}s.npy" for period in periods_s.tolist()
        ]
        known = np.stack([_load(path, len(cells)) for path in paths], axis=1)
        unfinished = np.flatnonzero(np.isnan(known[0][:, needed]).any(axis=1))

        def save() -> None:
            for index in unfinished:
                np.save(content := io.BytesIO(), known[:, index])
                write_checked(paths[index], content.getvalue())

        if depth and unfinished.size:
            for columns, waves in depth.waves(wave, overtone, periods_s[unfinished]):
                known[:, unfinished[:, None], copies[columns]] = waves
        to_do = np.flatnonzero(np.isnan(known[0]).any(axis=0) & needed)
        parts = [to_do[part] for part in slices(len(to_do), _COLUMNS_PER_TASK)]
        missing = [(np.flatnonzero(np.isnan(known[0][:, p]).any(axis=1)), p) for p in parts]
        tasks = (
            delayed(local_waves)(self.columns.only(cells[part]), wave, overtone, periods_s[periods])
            for periods, part in missing
        )
        saved_at = time.monotonic()
        with progress_bar(f"Crust, {wave.capitalize()} waves", len(missing)) as bar:
            results = Parallel(self._jobs, prefer="threads", return_as="generator")(tasks)
            for result, (periods, part) in zip(results, missing, strict=True):
                known[:, periods[:, None], part] = result
                bar.update()
                if time.monotonic() - saved_at > _SAVE_INTERVAL_S:
                    save()
                    saved_at = time.monotonic()
        save()
        return LocalWaves(known[0][:, copies], known[1][:, copies] > 0)

    @cached_property
    def _distinct(self) -> tuple[Integers, Integers]:
        return self.columns.crust.distinct()


class CrustOfPaths:
    """The columns that some paths cross by the study's route, and each path's length in them."""

    def __init__(
        self, study: Study, cell_lengths_km: sparse.csr_array, nodes: Nodes | None = None
    ) -> None:
        self._maps, self._study, self._nodes = CrustMaps(study), study, nodes or {}
        self._columns, self.lengths_km = self._maps.columns, cell_lengths_km
        if study.config.crust_route == "path_average":
            crust = self._columns.crust.average(cell_lengths_km)
            self._columns = Columns(study.reference, crust, self._columns.q_mu)
            self.lengths_km = sparse.diags_array(cell_lengths_km.sum(axis=1), format="csr")
        elif cell_lengths_km.shape[0] <= _FEW_PATHS:
            crossed = np.unique(cell_lengths_km.indices)
            self._columns, self.lengths_km = (
                self._columns.only(crossed),
                cell_lengths_km[:, crossed],
            )

    def waves(self, wave: str, overtone: int, periods_s: Floats) -> LocalWaves:
        if self._columns is self._maps.columns:
            crossed = np.flatnonzero(np.bincount(self.lengths_km.indices))
            return self._maps.waves(
                wave, overtone, periods_s, self._depth_cache(), crossed, self._nodes.get(wave, ())
            )
        indices = np.arange(self.lengths_km.shape[1])
        results = Parallel(self._study.jobs, prefer="threads")(
            delayed(local_waves)(self._columns.only(indices[part]), wave, overtone, periods_s)
            for part in slices(len(indices), _COLUMNS_PER_TASK)
        )
        return LocalWaves(*map(np.hstack, zip(*results, strict=True)))

    def _depth_cache(self) -> DepthCache | None:
        """Where the kernels will look for local depth functions, if they use any."""
        if not needs_columns(self._study) or has_own_columns(self._study):
            return None
        return DepthCache(self._study, self._columns, self._study.config.kernels.include_crust)


def _load(path: Path, count: int) -> Floats:
    """Velocities and flags, with NaN for the columns that are still to do."""
    content = read_checked(path, or_plain=True) or b""
    # Release 0.1.0 wrote no checksum. Zeros among its flags cannot be told from damage.
    with suppress(ValueError, EOFError, TokenError):
        known = np.load(io.BytesIO(content)).reshape(2, count)
        if not (known[0] < _SLOWEST_KM_S).any():
            return known
    report_damage(path)
    return np.full((2, count), np.nan)


def write_phase_velocities(
    study: Study,
    periods_s: Sequence[float],
    highest_overtone: int = 0,
    *,
    everywhere: bool = True,
    nodes: Nodes | None = None,
) -> None:
    """Rayleigh and Love maps of all cells, or of those in and around the study's region."""
    wanted, grid = np.ones(CRUST_GRID.cell_count, dtype=bool), study.grid
    if not (everywhere or grid.is_global):
        south, north = np.add(
            grid.latitude_edges_deg[:: len(grid.cells_per_band)], [-_MARGIN_DEG, _MARGIN_DEG]
        )
        eastward_deg = (CRUST_GRID.longitude_deg - grid.west_deg + _MARGIN_DEG) % 360
        wanted = eastward_deg < grid.width_deg + 2 * _MARGIN_DEG
        wanted &= (south < CRUST_GRID.latitude_deg) & (CRUST_GRID.latitude_deg < north)
    periods = np.array(sorted(periods_s), dtype=float)
    settings = {
        **study.crust_identity,
        "periods_s": periods.tolist(),
        "highest_overtone": highest_overtone,
    }
    # Exact maps of the whole Earth serve any study.
    earlier = study.stage_record("crust_maps")
    is_exact = earlier and recorded_settings(earlier) == settings
    if not (wanted.all() or is_exact):
        settings["region"] = study.config.grid.region_deg
    if nodes and not is_exact:
        settings["nodes"] = nodes

    def work() -> list[Path]:
        maps, variables = CrustMaps(study), {}
        for wave in ("rayleigh", "love"):
            for overtone in range(highest_overtone + 1):
                cells = wanted | ("region" not in settings)
                nodes_s = (
                    nodes.get(wave, next(iter(nodes.values()))) if nodes and not is_exact else ()
                )
                velocity, trapped = maps.waves(
                    wave, overtone, periods, None, np.flatnonzero(cells), nodes_s
                )
                velocity, trapped = np.where(cells, velocity, np.nan), trapped & cells
                name = f"{wave}_overtone{overtone}" if overtone else wave
                title = f"{wave.capitalize()} phase velocity, overtone {overtone}"
                variables[name] = on_grid(CRUST_GRID, velocity, title, "km/s", periods)
                title = "1 where most of the energy is in water, ice and sediment"
                variables[f"{name}_trapped"] = on_grid(
                    CRUST_GRID, trapped.astype(np.int8), title, "1", periods
                )
                if trapped.any():
                    log.info(
                        "%s is trapped in the soft layers of %d cells.",
                        name,
                        trapped.any(axis=0).sum(),
                    )
        path = study.output("phase_velocity.nc", "crust")
        title = f"{maps.columns.crust.name} on {study.reference.name}"
        write_netcdf(path, variables, CRUST_MAPS_KIND, settings, {"title": title})
        log.info("Crust: %s at %d periods, in %s.", title, len(periods), path)
        return [path]

    study.stage("crust_maps", settings, work)


def write_cards(study: Study, cells: Integers) -> None:
    """A MINEOS card for each of the cells."""
    columns = study_columns(study)
    folder = study.folder / "outputs" / "crust" / "cards"
    for cell in progress(cells.tolist(), "Cards"):
        latitude, longitude = CRUST_GRID.latitude_deg[cell], CRUST_GRID.longitude_deg[cell]
        north, east = "NS"[int(latitude < 0)], "EW"[int(longitude < 0)]
        place = f"{abs(latitude):04.1f}{north}_{abs(longitude):05.1f}{east}"
        model = columns.model(cell, f"{columns.crust.name} at {place} on {study.reference.name}")
        write_card(model, folder / f"{study.config.basename}_{place}.txt")
    log.info(
        "%s columns of %s fit on %s; they share its lowest %d knots.",
        f"{len(columns.crust):,}",
        columns.crust.name,
        study.reference.name,
        len(columns.base_si),
    )
    if len(cells):
        log.info("Wrote %d cards in %s.", len(cells), folder)
    else:
        log.info("crust_paral needs no cards. To get some, add --cell, --region or --all.")
