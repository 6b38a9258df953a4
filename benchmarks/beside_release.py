"""The wall time from tables to figures beside that of an earlier release, with empty caches.

python benchmarks/beside_release.py SHARED CASE FOLDER RELEASE [--again] [--only release]

RELEASE is a folder into which that release was installed with `pip install --no-deps --target`.
--again also times a run after a change of eta, and one after 100 edited statuses.
"""

import argparse
import os
import shutil
import sys
from pathlib import Path

import pandas as pd
import xarray as xr
from real_data import CASES, write_case
from timing import run_measured

SETTINGS = "inputs/ffswk_sola_params.yaml"


def timed_runs(study: Path, release: Path | None, again: bool) -> dict[str, float]:
    before = f"import sys; sys.path.insert(0, {str(release)!r}); " if release else ""
    code = f"{before}import sys; from sola_tomo.cli import main; sys.exit(main(sys.argv[1:]))"
    os.environ["SOLA_TOMO_CACHE"] = str(study / "private_cache")

    def run(title: str) -> float:
        seconds, memory_gb = run_measured([sys.executable, "-c", code, "run", "-C", str(study)])
        print(f"{study.name}, {title}: {seconds:.0f} s, {memory_gb:.1f} GB", flush=True)
        return seconds

    times_s = {"first": run("from the tables")}
    shutil.copy(study / "outputs/b_model.nc", study / "first_model.nc")
    if again:
        model = xr.load_dataset(study / "first_model.nc")
        with (study / SETTINGS).open("a") as file:
            file.write(f"\neta: {2 * model['dlnvsv'].eta:g}\n")
        times_s["eta"] = run("with twice the eta")
        table = pd.read_csv(path := study / "outputs/measurement/b_delays.csv", dtype=str)
        edited = table.query("status == 'ok' and wave == 'rayleigh'").sample(100, random_state=0)
        table.loc[edited.index, "status"] = "doubtful"
        table.to_csv(path, index=False)
        times_s["statuses"] = run("with 100 edited statuses")
    return times_s


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("shared", type=Path)
    parser.add_argument("case", choices=CASES)
    parser.add_argument("folder", type=Path)
    parser.add_argument("release", type=Path)
    parser.add_argument("--again", action="store_true")
    parser.add_argument("--only", choices=("release", "present"))
    options, times_s = parser.parse_args(), {}
    for name, release in (("release", options.release.absolute()), ("present", None)):
        if options.only in (None, name):
            shutil.rmtree(study := options.folder.absolute() / name, ignore_errors=True)
            write_case(options.shared.absolute(), options.case, study)
            times_s[name] = timed_runs(study, release, options.again)
    if not options.only:
        print(pd.DataFrame(times_s).eval("ratio = release / present").round(2))


if __name__ == "__main__":
    main()
