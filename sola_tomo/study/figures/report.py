"""What the report of a study says."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
import yaml

from sola_tomo.data.delays import REASONS, by_data_set, kinds_in_words
from sola_tomo.graphics.report import Report
from sola_tomo.inversion.fields import variable_of
from sola_tomo.inversion.noise import NoiseModel
from sola_tomo.study.figures.atlas import NAMES, Atlas, budget_of, parameters_of, reaches_crust
from sola_tomo.study.figures.averages import (
    medians_by_depth,
    percent_beyond,
    relative_areas,
    xi_in_sigmas,
)
from sola_tomo.study.figures.data_sets import report_data_sets
from sola_tomo.study.figures.methods import citations
from sola_tomo.study.folder import Study
from sola_tomo.version import __version__

# By the ending of a variable's name: the heading of its column, and its decimals.
_COLUMNS = {
    "lateral_resolution": ("Lateral width (km)", 0),
    "vertical_resolution": ("Vertical width (km)", 0),
    "depth_shift": ("Depth shift (km)", 0),
    "crosstalk": ("Cross-talk", 2),
}
# By the column of the noise model's table: its heading, and its format.
_NOISE_COLUMNS = {
    "wave": ("Wave", ""),
    "overtone": ("Overtone", "d"),
    "period_s": ("Period (s)", ".4g"),
    "data_set": ("Data set", ""),
    "table": ("Table", ""),
    "rows": ("Delays", ","),
    "basis": ("Basis", ""),
    "sigma_s": ("Error (s)", ".3g"),
    "sigma_doubt": ("Known to", ".0%"),
    "stated_sigma_s": ("Stated (s)", ".3g"),
    "next_period_correlation": ("Correlation with next period", "z.2f"),
    "source_share": ("Shared by source", ".0%"),
    "corridor_share": ("by corridor", ".0%"),
    "station_share": ("by station", ".0%"),
}


class Drawn(NamedTuple):
    """A figure, saved as STEM.png and STEM.pdf."""

    stem: Path
    caption: str


def report_html(atlas: Atlas, noise: NoiseModel, figures: Sequence[Drawn]) -> str:
    study, table, accepted, model = atlas.study, atlas.table, atlas.delays, atlas.model
    config = study.config
    names = parameters_of(model)
    report = Report(config.metadata.title or f"Study {config.basename}")
    report.paragraph(
        f"{len(accepted):,} {kinds_in_words(accepted)} delays on {len(atlas.paths):,} paths give "
        f"local averages of {', '.join(f'{NAMES[name]} ({variable_of(name)})' for name in names)} "
        f"relative to {atlas.start_name}, in {study.model_path.name}. "
        f"Made with sola-tomo {__version__}."
    )
    report.heading("Before you believe the model")
    report.bullets(list(_checks(study, accepted, model, names)))
    report.heading("What the errors assume")
    report.bullets(str(model.attrs.get("noise_model", _as_stated(accepted))).splitlines())
    report.paragraph(str(model.attrs["assumptions"]))
    report.heading("Figures")
    for figure in figures:
        report.figure(Path(f"{figure.stem}.png"), figure.caption)
    for name in names:
        report.heading(f"{NAMES[name]} by depth")
        report.paragraph("The RMS, and the medians after it, are over the localised averages.")
        report.table(_by_depth(model, name))
        if name == "xi":
            report.paragraph(
                "ξ itself, and the shares of its localised averages that differ by over 2σ from "
                "the reference and from 1. Noise alone gives 5 %."
            )
            report.table(_anisotropy_by_depth(model))
    if noise.branches:
        report.heading("The noise model by period")
        report.paragraph(
            "Errors are RMS values. Their basis is the study's own residuals, or typical values "
            "where the delays are too few. It is mixed where the paths cannot tell errors from "
            "structure. The shares are parts of their variance."
        )
        report.table(_noise_by_period(noise))
    report_data_sets(report, study, accepted)
    report.heading("Data kept and rejected")
    kinds = table["wave"].replace("", "unknown")
    if len(by_data_set(table)) > 1:
        kinds = table["data_set"] + ", " + kinds
    counts = pd.crosstab(table["status"], kinds)
    counts = counts.loc[counts.sum(axis=1).sort_values(ascending=False).index]
    report.table(
        counts.reset_index()
        .rename_axis(columns=None)
        .assign(meaning=[REASONS.get(s, "") for s in counts.index])
    )
    report.heading("Methods and data to cite")
    report.bullets(list(citations(study)))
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
    yield from str(model.attrs.get("warnings", "")).splitlines()
    yield from dict.fromkeys(
        filter(None, (model[variable_of(n)].attrs.get("warning") for n in names))
    )
    shares = (
        f"{NAMES[n]} in {100 * _mean(model[f'{variable_of(n)}_localised']):.0f} %" for n in names
    )
    yield (
        f"The data localise the averages of {', '.join(shares)} of the grid. Elsewhere a "
        "value is mostly the mean of other places, and its small sigma says nothing of that."
    )
    if reaches_crust(model[variable_of(names[0])]):
        yield "Cells that lie in the crust have no average, and are NaN in the model file."
    if "xi" in names:
        yield (
            "dlnvs and dlnxi count from the reference, which may itself be anisotropic, "
            "so dlnxi = 0 need not mean isotropy. The variables vs and xi are the absolute values. "
            "Where only one wave reaches, ξ and the other wave's velocity are NaN."
        )
    sampling: dict[str, list[str]] = {}
    for name in names:
        if (facts := model[variable_of(name)].attrs).get("samples"):
            words = (
                f"{facts['samples']} samples of noise, and is itself uncertain by "
                f"{100 * facts['sigma_relative_error']:.1f} %"
            )
            sampling.setdefault(words, []).append(NAMES[name])
    for words, alike in sampling.items():
        yield f"Each sigma from the data ({', '.join(alike)}) comes from {words}."
    yield (
        "A value is an average over its resolving kernel. "
        "Check the depth shift before you quote a depth, and pass other models through the "
        "kernels (sola-tomo compare) before you compare."
    )
    yield "Test the errors on these data with sola-tomo split_test."
    if study.crust is None:
        yield "No crustal correction was made, so the crust's signal is in the shallow mantle."
    else:
        counted = (model[f"{variable_of(names[0])}_sigma_crust"] > 0).any()
        errors = "The error of its thickness is" if counted else "Its errors are not"
        yield (
            f"The correction for {study.crust.name} is "
            f"{np.sqrt(np.mean(accepted['crust_s'] ** 2)):.1f} s RMS. "
            f"{errors} in sigma. The crust matters most above 100 km."
        )
        if (trapped := int((accepted["trapped_km"] > 0).sum())) and "background_s" not in accepted:
            yield (
                f"{trapped:,} delays cross cells where water or sediment traps the wave "
                "(trapped_km in the table); their corrections are doubtful."
            )
    edges, beyond = (
        study.grid.depth_edges_km,
        "" if study.grid.is_global else ", or outside the region",
    )
    yield (
        f"The Earth is not sought above {edges[0]:g} km or below {edges[-1]:g} km{beyond}. "
        "There it is the reference model with its crust, if any."
    )
    if "gc" in names:
        yield (
            "Noise makes azimuthal_amplitude too large: by 1.25 sigma where the truth is 0, and by "
            "about sigma² / (2 amplitude) where it is clear. Trust fast_azimuth only where "
            "azimuthal_significant is 1."
        )


def _as_stated(accepted: pd.DataFrame) -> str:
    return (
        "The delays are taken to have independent errors of the stated size (median "
        f"{accepted['sigma_s'].median():.1f} s). Errors that the periods of a path, or the paths "
        "of a source or a station, have in common make the true uncertainty larger."
    )


def _mean(field: xr.DataArray) -> float:
    return float(field.weighted(relative_areas(field)).mean())


def _by_depth(model: xr.Dataset, parameter: str) -> pd.DataFrame:
    name = variable_of(parameter)
    columns = {end: (end.replace("sigma_", "from "), 2) for end in budget_of(model, parameter)}
    columns |= {"sigma": ("σ (%)", 2), **_COLUMNS}
    endings = tuple(ending for ending in columns if f"{name}_{ending}" in model)
    rows = []
    for depth_km, medians in medians_by_depth(model, parameter, endings).iterrows():
        localised = model[f"{name}_localised"].sel(depth=depth_km) > 0
        row = {"Depth (km)": f"{depth_km:g}", "Localised (%)": f"{100 * _mean(localised):.0f}"}
        if localised.any():
            squares = model[name].sel(depth=depth_km).where(localised) ** 2
            row["RMS (%)"] = f"{np.sqrt(_mean(squares)):.2f}"
            row |= {columns[key][0]: f"{x:z.{columns[key][1]}f}" for key, x in medians.items()}
        rows.append(row)
    return pd.DataFrame(rows).fillna("")


def _anisotropy_by_depth(model: xr.Dataset) -> pd.DataFrame:
    rows = []
    for depth_km in model["depth"].to_numpy():
        layer = model.sel(depth=depth_km)
        localised = layer["dlnxi_localised"] > 0
        row = {"Depth (km)": f"{depth_km:g}", "Reference ξ": f"{_mean(layer['xi_reference']):.3f}"}
        if localised.any():
            row["Mean ξ"] = f"{_mean(layer['xi'].where(localised)):.3f}"
            for other, sigmas in zip(("the reference", "1"), xi_in_sigmas(layer), strict=True):
                row[f"Differ from {other} (%)"] = f"{percent_beyond(sigmas, localised, 2):.0f}"
        rows.append(row)
    return pd.DataFrame(rows).fillna("")


def _noise_by_period(noise: NoiseModel) -> pd.DataFrame:
    table = noise.table()
    unstated = [series.placeholder for branch in noise.branches for series in branch.series]
    table["stated_sigma_s"] = table["stated_sigma_s"].mask(unstated)
    return pd.DataFrame(
        {
            heading: ["" if pd.isna(value) else format(value, form) for value in table[column]]
            for column, (heading, form) in _NOISE_COLUMNS.items()
        }
    )
