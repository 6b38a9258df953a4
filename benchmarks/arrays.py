"""Maps of phase velocity from the published times of the PLUME array, beside its authors' values.

python benchmarks/arrays.py SHARED STUDY
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from timing import run_in_study

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support import write_study

SETTINGS = """\
basename: b
delays: times.csv
crust: none
periods_s: [50, 66.7, 80]
grid: {spacing_deg: 1, region_deg: [-166, -148, 13, 29]}
"""
TIMES = ["event", "src_lat", "src_lon", "depth_km", "rec_lat", "rec_lon", "period_s"]
TIMES += ["phase_time_s", "angle", "local"]


def main(shared: Path, study: Path) -> None:
    folder, layout = shared / "data/arrays", {"sep": r"\s+", "comment": "#"}
    times = pd.read_csv(folder / "plume_times.txt.gz", names=TIMES, **layout)
    times = times.drop(columns=["depth_km", "angle", "local"]).assign(wave="rayleigh")
    times.to_csv(write_study(study, SETTINGS) / "times.csv", index=False)
    run_in_study(study, "invert", "--phase-velocity")
    maps = xr.load_dataset(study / "outputs/b_rayleigh0_phase_maps.nc")
    names = ["latitude", "longitude", "period", "km_s"]
    theirs = pd.read_csv(folder / "plume_local_velocity.txt.gz", names=names, **layout)
    for period_s, rows in theirs.groupby("period"):
        one = maps.sel(period=period_s, method="nearest")
        places = {name: xr.DataArray(rows[name].to_numpy()) for name in names[:2]}
        ours = (one["c_ref_km_s"] * (1 + one["dlnc"] / 100)).interp(places)
        print(
            f"{period_s:g} s: correlation {np.corrcoef(ours, rows['km_s'])[0, 1]:.2f}, "
            f"means {float(ours.mean()):.3f} and {rows['km_s'].mean():.3f} km/s"
        )


if __name__ == "__main__":
    main(*(Path(name).absolute() for name in sys.argv[1:]))
