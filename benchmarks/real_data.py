"""The main job on the published delays: its time and its agreement.

python benchmarks/real_data.py SHARED rayleigh|love STUDY

SHARED is the folder of reference data that the tests use. The study is made in the folder STUDY.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from timing import run_measured

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support import write_study

MODELS = ("S40RTS", "S362ANI+M", "SEMum")


def run(study: Path, command: str, *arguments: str) -> None:
    seconds, memory_gb = run_measured(
        [sys.executable, "-m", "sola_tomo", command, *arguments, "-C", str(study), "--jobs", "2"]
    )
    print(f"{command}: {seconds:.0f} s, {memory_gb:.1f} GB")


def published(shared: Path, study: Path, wave: str) -> None:
    tables = f"{shared}/data/dispersion/visser2008/{wave[0].upper()}*.txt.gz"
    write_study(study, f"basename: b\ncrust: {shared}/data/crust1\ndelays: '{tables}'")
    run(study, "run")
    model = xr.load_dataset(study / "outputs/b_model.nc")
    name = "dlnvsv" if wave == "rayleigh" else "dlnvsh"
    print(model[name].attrs, f"{int(model[f'{name}_sigma'].isnull().sum())} cells have no sigma")
    run(study, "forward", str(shared / "data/models/S40RTS.npz"), "-o", "s40rts.csv")
    for period_s, rows in pd.read_csv(study / "s40rts.csv").groupby("period_s"):
        correlation = rows["predicted_s"].corr(rows.eval("delay_s - crust_s - ellipticity_s"))
        print(f"  {period_s:.0f} s: delays correlate with those of S40RTS at {correlation:.3f}")
    for depth_km in (100, 150, 200):
        ours = model.interp(depth=depth_km)
        maps = [ours[name]] + [
            published_map(shared, other, name, depth_km).interp_like(ours[name]) for other in MODELS
        ]
        area = np.cos(np.radians(ours["latitude"])).broadcast_like(ours[name])
        moments = np.cov([x.to_numpy().ravel() for x in maps], aweights=area.to_numpy().ravel())
        rms = np.sqrt(moments.diagonal())
        print(
            f"  {depth_km} km: RMS {rms[0]:.2f} %, median sigma "
            f"{ours[f'{name}_sigma'].median():.2f} %"
        )
        for other, row in zip(MODELS, (moments / np.outer(rms, rms))[1:], strict=True):
            print(
                f"    {other} correlates at {row[0]:.3f} with ours, {row[1]:.3f} with {MODELS[0]}"
            )


def published_map(shared: Path, model: str, name: str, depth_km: float) -> xr.DataArray:
    """The model's vsv or vsh if it has them, and otherwise its vs."""
    arrays = np.load(shared / f"data/models/{model}.npz")
    values = arrays[name if name in arrays else "dlnvs"][arrays["depth"].tolist().index(depth_km)]
    axes = {"latitude": arrays["lat"], "longitude": np.append(arrays["lon"], 180)}
    return xr.DataArray(np.hstack([values, values[:, :1]]), axes)


if __name__ == "__main__":
    shared_folder, case, study_folder = Path(sys.argv[1]).absolute(), sys.argv[2], Path(sys.argv[3])
    published(shared_folder, study_folder, case)
