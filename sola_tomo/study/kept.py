"""Models that are kept under a name, so that they outlive other settings, and their differences."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from sola_tomo.data.netcdf import read_netcdf, write_netcdf
from sola_tomo.errors import InputError
from sola_tomo.graphics.panels import Panel, draw_slices, limits_in_view
from sola_tomo.graphics.style import drawing
from sola_tomo.inversion.fields import variable_of
from sola_tomo.progress import log
from sola_tomo.storage import file_name, replacing
from sola_tomo.study.config import GridSettings
from sola_tomo.study.figures.atlas import Atlas, parameters_of
from sola_tomo.study.figures.averages import relative_areas
from sola_tomo.study.folder import Study
from sola_tomo.study.stages.invert import MODEL_KIND
from sola_tomo.study.store.stage_records import changed_settings

CURRENT = "current"


def keep(study: Study, name: str, replace: bool) -> None:
    if file_name(name) != name or name == CURRENT:
        raise InputError(f"name it with letters, digits, '_', '-' and '.', and not {CURRENT}.")
    _model(study, CURRENT)
    if (path := _path(study, name)).exists() and not replace:
        raise InputError(f"{path} exists. Choose another name, or add --replace.")
    with replacing(path) as temporary:
        shutil.copyfile(study.model_path, temporary)
    log.info("The model is kept as %s. `sola-tomo difference %s` compares with it.", path, name)


def difference(study: Study, first: str, second: str) -> None:
    """Prints, stores and draws the second model less the first."""
    models = [_model(study, name) for name in (first, second)]
    if not all(
        models[0][axis].equals(models[1][axis]) for axis in ("depth", "latitude", "longitude")
    ):
        raise InputError(
            f"the two have different grids. Use `sola-tomo compare {_path(study, first)}` instead."
        )
    settings = [json.loads(model.attrs["settings"]) for model in models]
    changes = "; ".join(changed_settings(*settings)) or "no setting changed"
    print(f"From {first} to {second}: {changes}.")
    if not (shared := [x for x in parameters_of(models[0]) if x in parameters_of(models[1])]):
        raise InputError("the two have no parameter in common. Keep models of the same waves.")
    study = study.with_settings(grid=GridSettings(**settings[1]["grid"]))
    atlas, stored = Atlas(study, study.read_table().query("status == 'ok'")), {}
    for parameter in shared:
        name = variable_of(parameter)
        old, new = (model[name] for model in models)
        shown = models[0][f"{name}_localised"] * models[1][f"{name}_localised"]
        stored[name] = (new - old).assign_attrs(new.attrs, long_name=f"{second} less {first}")
        print(f"{name}, where both are localised:", _by_depth(models, name, shown), sep="\n")
        depths_km = atlas.depths_km(shown)
        limits, smaller = (
            limits_in_view([x.where(shown > 0).sel(depth=depths_km)], "anomaly", atlas.view)
            for x in (new, stored[name])
        )
        panels = [
            *(Panel(x, title, limits, shown=shown) for x, title in ((old, first), (new, second))),
            Panel(stored[name], "Difference", smaller, shown=shown),
        ]
        with drawing(stem := study.figure(f"{parameter}_{second}_less_{first}")) as figure:
            draw_slices(
                figure, panels, "depth", depths_km, atlas.view, grey="Not localised in both"
            )
        log.info("Figure: %s.png", stem)
    path = study.output(f"{second}_less_{first}.nc")
    write_netcdf(path, stored, "difference of models", {"first": first, "second": second})


def _by_depth(models: list[xr.Dataset], name: str, shown: xr.DataArray) -> str:
    """Both come from the same data, so their sigmas are a scale, and no test of the difference."""
    columns = {"rms_difference": models[1][name] - models[0][name]}
    for ending in ("sigma", "misfit"):
        for which, model in zip(("first", "second"), models, strict=True):
            columns[f"{which}_{ending}"] = model[f"{name}_{ending}"]
    squares = (xr.Dataset(columns) ** 2).weighted(relative_areas(shown) * shown)
    table = pd.DataFrame(squares.mean(["latitude", "longitude"]).to_pandas()).dropna()
    return str(np.sqrt(table).reset_index().to_string(index=False, float_format="%.4g"))


def _path(study: Study, name: str) -> Path:
    return study.model_path if name == CURRENT else study.output(f"{file_name(name)}.nc", "kept")


def _model(study: Study, name: str) -> xr.Dataset:
    if not (path := _path(study, name)).exists():
        known = sorted(
            x.stem.removeprefix(f"{study.config.basename}_") for x in path.parent.glob("*.nc")
        )
        cure = f"The kept ones are: {', '.join(known) or 'none'}."
        raise InputError(
            f"there is no {path}. {'Run the study first.' if name == CURRENT else cure}"
        )
    return read_netcdf(path, MODEL_KIND)
