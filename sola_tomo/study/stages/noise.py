"""The noise stage: the errors of the accepted delays, as stated or learned from their residuals."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from sola_tomo.data.delays import rows_digest
from sola_tomo.inversion.noise import NoiseModel, estimate_noise, stated_noise
from sola_tomo.inversion.outside import less_fitted_outside
from sola_tomo.storage import write_text
from sola_tomo.study.folder import Study
from sola_tomo.text.tables import write_table


def update_noise(study: Study, delays: pd.DataFrame) -> NoiseModel:
    if study.config.errors.model == "stated":
        return stated_noise(delays)
    # The errors are learned from delays that have not been fitted by a background, and that are
    # rid of the outside, which is a source of its own.
    if "first_s" in delays:
        delays = delays.assign(background_s=delays["first_s"])
    delays = less_fitted_outside(delays)
    path = study.output("noise.json", "solution")
    settings: dict[str, object] = {
        "grid": study.config.grid.model_dump(include={"spacing_deg", "region_deg", "equal_area"}),
        "data": rows_digest(delays),
    }

    if azimuthal := study.config.anisotropy.azimuthal:
        settings["azimuthal"] = True

    def work() -> list[Path]:
        noise = estimate_noise(delays, study.grid, azimuthal=azimuthal)
        write_text(path, noise.to_json())
        write_table(noise.table(), study.output("noise.csv"))
        return [path, study.output("noise.csv")]

    study.stage("noise", settings, work)
    return NoiseModel.from_json(path.read_text(encoding="utf-8"))


def noise_of(noise: NoiseModel, rows: pd.DataFrame) -> NoiseModel:
    """Only the branches of these rows' waves, so that a change to the other wave leaves them be."""
    waves = set(rows["wave"].unique())
    return replace(noise, branches=[branch for branch in noise.branches if branch.wave in waves])
