"""What the report of a study says."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
import yaml

from sola_tomo.data.delays import REASONS, distinct_paths
from sola_tomo.graphics.report import Report
from sola_tomo.study.folder import Study
from sola_tomo.version import __version__


class Drawn(NamedTuple):
    """A figure, saved as STEM.png and STEM.pdf."""

    stem: Path
    caption: str


def report_html(
    study: Study, table: pd.DataFrame, model: xr.Dataset, figures: Sequence[Drawn]
) -> str:
    config, accepted = study.config, table[table["status"] == "ok"]
    names = [name for name in ("dlnvsv", "dlnvsh") if name in model]
    report = Report(config.metadata.title or f"Study {config.basename}")
    report.paragraph(
        f"{len(accepted):,} phase delays on {len(distinct_paths(accepted)[0]):,} paths give local "
        "averages of "
        f"{' and '.join(names)} relative to {study.reference.name}, in {study.model_path.name}. "
        f"Made with sola-tomo {__version__}."
    )
    report.heading("Before you believe the model")
    report.bullets(list(_checks(study, accepted, model, names)))
    report.heading("Figures")
    for figure in figures:
        report.figure(Path(f"{figure.stem}.png"), figure.caption)
    for name in names:
        report.heading(f"{name} by depth")
        report.paragraph("Medians are over the localised averages.")
        report.table(_by_depth(model, name))
    report.heading("Data kept and rejected")
    counts = pd.crosstab(table["status"], table["wave"].replace("", "unknown"))
    counts = counts.loc[counts.sum(axis=1).sort_values(ascending=False).index]
    report.table(
        counts.reset_index()
        .rename_axis(columns=None)
        .assign(meaning=[REASONS.get(s, "") for s in counts.index])
    )
    report.heading("Settings")
    report.paragraph("All of them, defaults included.")
    report.listing(
        yaml.safe_dump(
            config.model_dump(mode="json"),
            sort_keys=False,
            default_flow_style=None,
            allow_unicode=True,
        )
    )
    return report.html()


def _checks(
    study: Study, accepted: pd.DataFrame, model: xr.Dataset, names: Sequence[str]
) -> Iterator[str]:
    for name in names:
        facts = model[name].attrs
        yield (
            f"{100 * _mean(model[f'{name}_localised']):.0f} % of the grid's volume has a "
            f"localised average of {name}. "
            "Elsewhere a value is mostly the mean of other places, and its small sigma says "
            "nothing of that."
        )
        if facts["samples"]:
            yield (
                f"Each sigma of {name} comes from {facts['samples']} samples of noise, and is "
                f"itself uncertain by {100 * facts['sigma_relative_error']:.1f} %."
            )
        if "departure_rms_sigmas" in facts:
            yield (
                f"A reduced basis was used. {name} differs from the exact SOLA solution by "
                f"{facts['departure_rms_sigmas']:.2f} sigma RMS "
                f"and {facts['departure_max_sigmas']:.1f} at most; "
                "its sigmas and kernels are those of the averages given."
            )
    yield (
        "A value is an average over its resolving kernel. "
        "Check the depth shift before you quote a depth, and pass other models through the "
        "kernels (sola-tomo compare) before you compare."
    )
    yield (
        "Sigma assumes independent errors of the stated size (median "
        f"{accepted['sigma_s'].median():.1f} s). Errors that one source, "
        "station or path shares between periods make the true uncertainty larger."
    )
    if study.crust is None:
        yield "No crustal correction was made, so the crust's signal is in the shallow mantle."
    else:
        yield (
            f"The correction for {study.crust.name} is "
            f"{np.sqrt(np.mean(accepted['crust_s'] ** 2)):.1f} s RMS. "
            "Its errors are not in sigma, and matter most above 100 km."
        )
        if trapped := int((accepted["trapped_km"] > 0).sum()):
            yield (
                f"{trapped:,} delays cross cells where water or sediment traps the wave "
                "(trapped_km in the table); their corrections are doubtful."
            )
    edges, beyond = (
        study.grid.depth_edges_km,
        "" if study.grid.is_global else ", and outside the region",
    )
    yield (
        f"The Earth is taken to be the reference model above {edges[0]:g} km and below "
        f"{edges[-1]:g} km{beyond}. Azimuthal anisotropy is ignored."
    )


def _mean(field: xr.DataArray) -> float:
    area = field["latitude"].copy(data=np.cos(np.radians(field["latitude"].to_numpy())))
    return float(field.weighted(area).mean())


def _by_depth(model: xr.Dataset, name: str) -> pd.DataFrame:
    columns = {
        "Sigma (%)": ("sigma", 2),
        "Lateral width (km)": ("lateral_resolution", 0),
        "Vertical width (km)": ("vertical_resolution", 0),
        "Depth shift (km)": ("depth_shift", 0),
    }
    rows = []
    for depth_km in model["depth"].to_numpy():
        layer = model.sel(depth=depth_km)
        good = layer.where(layer[f"{name}_localised"] > 0)
        row = {
            "Depth (km)": f"{depth_km:g}",
            "Localised (%)": f"{100 * _mean(layer[f'{name}_localised']):.0f}",
        }
        if layer[f"{name}_localised"].any():
            row["RMS (%)"] = f"{np.sqrt(_mean(good[name] ** 2)):.2f}"
            row |= {
                title: f"{float(good[f'{name}_{key}'].median()):.{digits}f}"
                for title, (key, digits) in columns.items()
            }
        rows.append(row)
    return pd.DataFrame(rows).fillna("")
