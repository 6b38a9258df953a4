"""The main job on published delays: its time, and its agreement with published models.

python benchmarks/real_data.py SHARED CASE STUDY [--command run] [--set "eta: 2" ...]

SHARED is the folder of reference data that the tests use. The study is made in the folder STUDY,
with default settings but for those of CASE and of --set.
"""

import argparse
import gzip
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from published import LATERAL, at_depth, correlations, published_map
from timing import run_in_study

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support import write_study

MODELS = ("S40RTS", "S362ANI+M", "SEMum")
GLOBAL = "crust: SHARED/data/crust1"
ALPS = """\
crust: SHARED/data/crust1
grid: {spacing_deg: 0.5, region_deg: [0, 24, 40, 52], top_km: 0, bottom_km: 150, thickness_km: 15}
kernels: {include_crust: true}
periods_s: [15, 20, 25, 30, 40, 50, 65, 80]"""
# Resolution hardly depends on the crust. The grid is deep, since overtones feel the lower mantle.
COARSE = """\
crust: none
grid: {spacing_deg: 5, top_km: 25, bottom_km: 1025, thickness_km: 50}
solver: {samples: 64}"""
# The tables of each case, and its other settings.
CASES = {
    "rayleigh": (["visser2008/R*.gz"], GLOBAL),
    "tenth": (["visser2008/R*.gz"], GLOBAL),
    "love": (["visser2008/L*.gz"], GLOBAL),
    "joint": (["visser2008/*.gz"], GLOBAL),
    "overtones": (["visser2008/R*.gz", "visser2008/overtones/R*.gz"], COARSE),
    "no_overtones": (["visser2008/R*.gz"], COARSE),
    "ekstrom": (["ekstrom2011/L*.gz"], GLOBAL),
    "ekstrom1997": (["../more_dispersion/ekstrom1997/R*.gz"], GLOBAL),
    "alps": (["alps_kaestle2025/R.txt.gz"], ALPS),
    "alps_joint": (["alps_kaestle2025/*.gz"], ALPS.replace("[15,", "[8, 12, 15,")),
}


def every_tenth_path(table: Path, study: Path) -> Path:
    lines = gzip.decompress(table.read_bytes()).decode().splitlines()
    head, rows = ([x for x in lines if x.startswith("#") == is_head] for is_head in (True, False))
    study.mkdir(parents=True, exist_ok=True)
    (study / table.stem).write_text("\n".join(head + rows[::10]))
    return study / table.stem


def compare_with_models(shared: Path, study: Path) -> None:
    run_in_study(study, "forward", str(shared / "data/models/S40RTS.npz"), "-o", "s40rts.csv")
    for (wave, period_s), rows in pd.read_csv(study / "s40rts.csv").groupby(["wave", "period_s"]):
        correlation = rows["predicted_s"].corr(rows.eval("delay_s - crust_s - ellipticity_s"))
        print(f"{wave} {period_s:.0f} s: delays correlate with S40RTS's at {correlation:.3f}")
    model = xr.load_dataset(study / "outputs/b_model.nc")
    for name in sorted({"dlnvsv", "dlnvsh"} & set(model)):
        print(name, model[name].attrs)
        for depth_km in (100, 150, 200):
            ours = at_depth(model, depth_km)
            rms, *found = correlations(
                ours[name], *(published_map(shared, other, name, depth_km) for other in MODELS)
            )
            parts = ("_sigma", "_sigma_data", "_sigma_crust", "_sigma_leakage")
            print(
                f"  {depth_km} km: RMS {rms:.2f} %; median sigma, and from data, crust, leakage:",
                np.round([ours[name + part].median() for part in parts], 2),
                dict(zip(MODELS, np.round(found, 3).tolist(), strict=True)),
            )


def print_resolution(study: Path) -> None:
    model = xr.load_dataset(study / "outputs/b_model.nc")
    name = "dlnvsv" if "dlnvsv" in model else "dlnvsh"
    ends = ("misfit", "sigma", "vertical_resolution", "lateral_resolution")
    table = {"localised": model[f"{name}_localised"].mean(LATERAL)}
    table |= {end: model[f"{name}_{end}"].median(LATERAL) for end in ends}
    print(f"{name}: the localised share, and medians\n{xr.Dataset(table).to_pandas().round(2)}")


def write_case(shared: Path, case: str, study: Path, more=()) -> None:
    patterns, settings = CASES[case]
    tables = [x for one in patterns for x in sorted((shared / "data/dispersion").glob(one))]
    if case == "tenth":
        tables = [every_tenth_path(table, study) for table in tables]
    lines = [f"delays: {list(map(str, tables))}", settings.replace("SHARED", str(shared))]
    write_study(study, "\n".join(["basename: b", *lines, *more]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("shared", type=Path)
    parser.add_argument("case", choices=CASES)
    parser.add_argument("study", type=Path)
    parser.add_argument("--command", choices=("run", "invert"), default="run")
    parser.add_argument("--set", action="append", default=[], help="a line of settings")
    options = parser.parse_args()
    shared, study = options.shared.absolute(), options.study.absolute()
    write_case(shared, options.case, study, options.set)
    run_in_study(study, options.command)
    print_resolution(study)
    if options.case in ("rayleigh", "love", "joint"):
        compare_with_models(shared, study)


if __name__ == "__main__":
    main()
