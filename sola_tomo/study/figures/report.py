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
from sola_tomo.study.figures.atlas import NAMES, parameters_of
from sola_tomo.study.figures.averages import medians_by_depth
from sola_tomo.study.figures.methods import citations
from sola_tomo.study.folder import Study
from sola_tomo.version import __version__

# By the ending of a variable's name: the heading of its column, and its decimals.
_COLUMNS = {
    "sigma": ("σ (%)", 2),
    "sigma_data": ("from data", 2),
    "sigma_crust": ("from crust", 2),
    "sigma_leakage": ("from leakage", 2),
    "lateral_resolution": ("Lateral width (km)", 0),
    "vertical_resolution": ("Vertical width (km)", 0),
    "depth_shift": ("Depth shift (km)", 0),
    "crosstalk": ("Cross-talk", 2),
}


class Drawn(NamedTuple):
    """A figure, saved as STEM.png and STEM.pdf."""

    stem: Path
    caption: str


def report_html(
    study: Study, table: pd.DataFrame, model: xr.Dataset, figures: Sequence[Drawn]
) -> str:
    config, accepted = study.config, table[table["status"] == "ok"]
    names = parameters_of(model)
    report = Report(config.metadata.title or f"Study {config.basename}")
    report.paragraph(
        f"{len(accepted):,} phase delays on {len(distinct_paths(accepted)[0]):,} paths give local "
        f"averages of {', '.join(f'{NAMES[name]} (dln{name})' for name in names)} relative to "
        f"{study.reference.name}, in {study.model_path.name}. "
        f"Made with sola-tomo {__version__}."
    )
    report.heading("Before you believe the model")
    report.bullets(list(_checks(study, accepted, model, names)))
    if stated := [model.attrs[key] for key in ("noise_model", "assumptions") if key in model.attrs]:
        report.heading("What the errors assume")
        for text in stated:
            report.paragraph(str(text))
    report.heading("Figures")
    for figure in figures:
        report.figure(Path(f"{figure.stem}.png"), figure.caption)
    for name in names:
        report.heading(f"{NAMES[name]} by depth")
        report.paragraph("The RMS, and the medians after it, are over the localised averages.")
        report.table(_by_depth(model, name))
    report.heading("Data kept and rejected")
    counts = pd.crosstab(table["status"], table["wave"].replace("", "unknown"))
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
    shares = (f"{NAMES[n]} in {100 * _mean(model[f'dln{n}_localised']):.0f} %" for n in names)
    yield (
        f"The data localise the averages of {', '.join(shares)} of the grid's volume. Elsewhere a "
        "value is mostly the mean of other places, and its small sigma says nothing of that."
    )
    for parameter in names:
        name, facts = NAMES[parameter], model[f"dln{parameter}"].attrs
        if facts.get("samples"):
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
    if "noise_model" not in model.attrs:
        yield (
            "Sigma assumes independent errors of the stated size (median "
            f"{accepted['sigma_s'].median():.1f} s). Errors that one source, "
            "station or path shares between periods make the true uncertainty larger."
        )
    yield "Test the errors on these data with sola-tomo split_test."
    if study.crust is None:
        yield "No crustal correction was made, so the crust's signal is in the shallow mantle."
    else:
        budget = model.get(f"dln{names[0]}_sigma_crust")
        counted = budget is not None and (budget > 0).any()
        errors = "The error of its thickness is" if counted else "Its errors are not"
        yield (
            f"The correction for {study.crust.name} is "
            f"{np.sqrt(np.mean(accepted['crust_s'] ** 2)):.1f} s RMS. "
            f"{errors} in sigma. The crust matters most above 100 km."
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


def _by_depth(model: xr.Dataset, parameter: str) -> pd.DataFrame:
    name = f"dln{parameter}"
    endings = tuple(ending for ending in _COLUMNS if f"{name}_{ending}" in model)
    rows = []
    for depth_km, medians in medians_by_depth(model, parameter, endings).iterrows():
        localised = model[f"{name}_localised"].sel(depth=depth_km) > 0
        row = {"Depth (km)": f"{depth_km:g}", "Localised (%)": f"{100 * _mean(localised):.0f}"}
        if localised.any():
            squares = model[name].sel(depth=depth_km).where(localised) ** 2
            row["RMS (%)"] = f"{np.sqrt(_mean(squares)):.2f}"
            row |= {_COLUMNS[key][0]: f"{x:z.{_COLUMNS[key][1]}f}" for key, x in medians.items()}
        rows.append(row)
    return pd.DataFrame(rows).fillna("")
