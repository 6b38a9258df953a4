"""Makes study_0_2_0.zip and answers_0_2_0.npz. Run it with that release (commit 8a310de) only.

The study holds synthetic delays of both waves under a crust, with errors that sources and stations
share. It is solved three times, as `SOLVED` lists, after some statuses were edited.
"""

import os
import shutil
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import script_0_2_0 as script

import sola_tomo as st

HERE = Path(__file__).parent.absolute()
SETTINGS = """\
basename: {basename}
delays: inputs/table.csv
crust: simple
grid: {{spacing_deg: 30, top_km: 25, bottom_km: 225, thickness_km: 100}}
"""
SOLVED = {
    "apart": ("anisotropy: {joint: false}\n", ["vsh"]),
    "iterated": ("solver: {method: preconditioned, samples: 32}\n", ["vs", "xi"]),
    "joint": ("", ["vs", "xi", "vsv", "vsh"]),
}


def write_inputs():
    random = np.random.default_rng(11)
    latitudes = np.degrees(np.arcsin(random.uniform(-1, 1, 44))).round(2)
    longitudes = random.uniform(-180, 180, 44).round(2)
    north, east = np.radians(latitudes), np.radians(longitudes)
    source, station = (x.ravel() for x in np.meshgrid(np.arange(24), np.arange(24, 44)))
    cosine = np.sin(north[source]) * np.sin(north[station])
    cosine += np.cos(north[source]) * np.cos(north[station]) * np.cos(east[source] - east[station])
    source, station = (x[np.abs(cosine) < 0.8][:280] for x in (source, station))
    paths = pd.DataFrame(
        {
            "src_lat": latitudes[source],
            "src_lon": longitudes[source],
            "rec_lat": latitudes[station],
            "rec_lon": longitudes[station],
        }
    )
    branches = ("rayleigh", 50.0, 3.95), ("rayleigh", 120.0, 4.17), ("love", 70.0, 4.5)
    table = pd.concat(
        [paths.assign(wave=w, overtone=0, period_s=t, c_ref_km_s=c) for w, t, c in branches],
        ignore_index=True,
    )
    grid = st.Grid.regular(30, [25, 125, 225])
    truth = 0.02 * np.outer([1, 0.5], grid.centres[:, 0] * grid.centres[:, 2]).ravel()
    delay_s = st.build_sensitivity(st.load_model("prem"), table, grid, "vs") @ truth
    of_ends_s = random.normal(0, 2, 44)
    delay_s += np.tile(of_ends_s[source] + of_ends_s[station], 3) + random.normal(0, 3, len(table))
    Path("inputs").mkdir()
    table.assign(delay_s=delay_s.round(2), sigma_s=3.0).to_csv("inputs/table.csv", index=False)


def solve(basename, more, parameters):
    Path("inputs/ffswk_sola_params.yaml").write_text(SETTINGS.format(basename=basename) + more)
    script.command("crust_compute_fwd")
    path = Path(f"outputs/measurement/{basename}_delays.csv")
    table = pd.read_csv(path, dtype=str, keep_default_na=False)
    for row, status in script.EDITS.items():
        table.loc[row, "status"] = status
    table.to_csv(path, index=False)
    script.command("invert")
    with tempfile.TemporaryDirectory() as answers:
        found = script.ask(Path(), Path(answers), parameters)
    return {f"{basename}_{name}": values for name, values in found.items()}


if __name__ == "__main__":
    assert st.__version__ == "0.2.0"
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        write_inputs()
        found = {f"matrix_{name}": x for name, x in script.solve_a_matrix().items()}
        for basename, choices in SOLVED.items():
            found |= solve(basename, *choices)
        np.savez_compressed(HERE / "answers_0_2_0.npz", **found)
        shutil.rmtree("figures", ignore_errors=True)
        with zipfile.ZipFile(HERE / "study_0_2_0.zip", "w", zipfile.ZIP_LZMA) as archive:
            for path in sorted(Path().rglob("*.*")):
                if path.is_file() and path.name != ".lock" and "_cache" not in path.parent.name:
                    archive.write(path)
