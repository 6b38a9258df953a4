"""The background stage: the columns that the kernels are made for, moved toward the data."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sola_tomo.background.columns import Changes
from sola_tomo.background.delays import Paths
from sola_tomo.background.update import Unknown, changes_of, update_background, wild_rows
from sola_tomo.cache import Cache
from sola_tomo.data.delays import rows_digest
from sola_tomo.inversion.outside import inside_delay_s
from sola_tomo.progress import log
from sola_tomo.storage import digest, provenance
from sola_tomo.study.folder import Study
from sola_tomo.study.physics import WAVES_OF_PART, Assumptions, split_into_parts
from sola_tomo.study.stages.crust import most_steps, start_identity, study_start
from sola_tomo.study.store.damage import Damage, read_arrays, write_arrays
from sola_tomo.study.store.rows import essentials, pack_rows, unpack_rows
from sola_tomo.study.upgrade.revisions import revisions_behind

_FORMAT = "background", 1
_ROW = ["src_lat", "src_lon", "rec_lat", "rec_lon", "wave", "overtone", "period_s", "sigma_s"]


class Backgrounds(NamedTuple):
    """The changes of the parameters in the first background and in the last."""

    first: Changes
    last: Changes


def background_path(study: Study) -> Path:
    return study.output("background.npz", "solution")


def update_background_stage(study: Study, table: pd.DataFrame) -> None:
    """Outliers take part, with small weights, so that the last background can judge them."""
    config = study.config
    rows = table[table["status"].isin(["ok", "outlier"]) & table["crust_s"].notna()]
    rows = rows.assign(data_s=inside_delay_s(rows, study.grid))
    settings = {
        **study.crust_identity,
        **start_identity(study),
        "outlier_sigmas": config.outlier_sigmas,
        "anisotropy": config.anisotropy.model_dump(include={"joint", "expected_rms_percent"}),
        "grid": config.grid.model_dump(exclude={"max_outside"}),
        "kernels": config.kernels.model_dump(exclude={"theory", "bandwidth", "period_step"}),
        "iterations": most_steps(study),
        "data": rows_digest(rows.filter([*_ROW, "kind", "data_s"])),
    }

    def work() -> list[Path]:
        key = digest(settings | {"iterations": 0}, revisions_behind(["background"]))
        cache = Cache(study.output("background_cache", "solution"), key)
        arrays: dict[str, np.ndarray] = {}
        header: dict[str, Any] = {"fits_s": {}, "settled": True}
        wild = pd.Series(False, rows.index)
        for part, own in split_into_parts(config, rows).items():
            paths, unknowns = Paths(study_start(study), own, study.jobs), _unknowns(study, part)
            data_s, sigma_s = (own[name].to_numpy(dtype=float) for name in ("data_s", "sigma_s"))
            found = update_background(
                paths, unknowns, data_s, sigma_s, most_steps(study), cache.given(part)
            )
            header["fits_s"][part] = found.fits_s
            header["settled"] &= found.settled
            for wave in WAVES_OF_PART[part]:
                for which, fields in (("first", found.first), ("last", found.last)):
                    changes = changes_of(unknowns, fields).items()
                    arrays |= {f"{wave} {which} {name}": values for name, values in changes}
            if config.outlier_sigmas:
                wild[own.index] = wild_rows(paths, found.residual_s, sigma_s, config.outlier_sigmas)
        arrays |= pack_rows(essentials(rows[wild]).assign(status=""))
        write_arrays(background_path(study), provenance(*_FORMAT, settings) | header, arrays)
        cache.prune()
        return [background_path(study)]

    study.stage("background", settings, work)
    if warning := background_in_words(study)[1]:
        log.warning("%s", warning)


def backgrounds_of(study: Study, wave: str) -> Backgrounds:
    """For the wave whose kernels have this name."""
    arrays = read_arrays(background_path(study), *_FORMAT)[1]
    first, last = (
        {key.removeprefix(start): x for key, x in arrays.items() if key.startswith(start)}
        for start in (f"{wave} first ", f"{wave} last ")
    )
    return Backgrounds(first, last)


def background_identity(study: Study) -> dict[str, str]:
    return (
        {"background": study.stage_record("background").get("key", "")} if most_steps(study) else {}
    )


def judged_outliers(study: Study) -> pd.DataFrame | None:
    """The rows that the last background finds wild, or None if there is none to judge by."""
    try:
        return (
            unpack_rows(read_arrays(background_path(study), *_FORMAT)[1])
            if most_steps(study)
            else None
        )
    except Damage:
        return None


def background_in_words(study: Study) -> tuple[str, str]:
    """What was done, and a warning if the background did not settle."""
    header = read_arrays(background_path(study), *_FORMAT)[0]
    steps = max(len(fits_s) - 1 for fits_s in header["fits_s"].values())
    falls = " and ".join(f"from {x[0]:.3g} to {x[-1]:.3g} s" for x in header["fits_s"].values())
    done = (
        f"The columns were updated {steps} times, with bent rays, which took the typical residual "
        f"{falls}. The kernels are those of the last columns."
    )
    warning = (
        f"The background has not settled in {steps} steps, so the averages may be off by more than "
        "their sigmas. Raise `iterations`, give a better starting_model, or leave out the shortest "
        "periods."
    )
    return done, "" if header["settled"] else warning


def _unknowns(study: Study, part: str) -> list[Unknown]:
    assumed = Assumptions.of(study.config)
    velocity, *anisotropy = assumed.changes(part)
    return [Unknown(velocity), *(Unknown(x, 2 * assumed.anisotropy_rms) for x in anisotropy)]
