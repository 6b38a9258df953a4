"""Makes study.zip and answers.npz. Run it with release 0.1.0 (commit 5f7efd2), never a later one.

The study holds synthetic delays of both waves, solved twice: as `tiny` by the default method, and
as `reduced` in a reduced basis. Some statuses were edited between the table and the inversion.
"""

import os
import shutil
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import script

import sola_tomo as st

HERE = Path(__file__).parent.absolute()
SETTINGS = """\
basename: {basename}
delays: inputs/table.csv
reference_model: card.txt
crust: simple
grid: {{spacing_deg: 30, top_km: 30, bottom_km: 270, thickness_km: 80}}
"""
REDUCED = "waves: rayleigh\nsolver: {method: reduced_basis, basis_size: 60, samples: 64}\n"


def write_inputs():
    random = np.random.default_rng(7)
    latitudes = np.degrees(np.arcsin(random.uniform(-1, 1, (2, 200))))
    longitudes = random.uniform(-180, 180, (2, 200))
    paths = pd.DataFrame(
        {
            "src_lat": latitudes[0],
            "src_lon": longitudes[0],
            "rec_lat": latitudes[1],
            "rec_lon": longitudes[1],
        }
    ).round(3)
    north, east = np.radians(latitudes), np.radians(longitudes)
    cosine = np.sin(north).prod(0) + np.cos(north).prod(0) * np.cos(east[0] - east[1])
    paths = paths[np.abs(cosine) < 0.8].iloc[:80]
    paths = pd.concat([paths, paths.iloc[:4]])  # four paths were measured twice
    branches = ("rayleigh", 50.0, 3.95), ("rayleigh", 120.0, 4.17), ("love", 70.0, 4.5)
    table = pd.concat(
        [paths.assign(wave=w, overtone=0, period_s=t, c_ref_km_s=c) for w, t, c in branches],
        ignore_index=True,
    )
    grid = st.Grid.regular(30, [30, 110, 190, 270])
    truth = 0.02 * np.outer([1, 0.5, 0], grid.centres[:, 0] * grid.centres[:, 2]).ravel()
    delay_s = st.build_sensitivity(st.load_model("prem"), table, grid, "vs") @ truth
    table["sigma_s"] = random.uniform(2, 4, len(table)).round(2)
    delay_s += random.normal(0, table["sigma_s"]) + 600 * table.index.isin([20, 110])
    table["delay_s"] = delay_s.round(2)
    table["status"] = np.where(table.index == 30, "doubtful", "ok")
    Path("inputs/input_models").mkdir(parents=True)
    table.to_csv("inputs/table.csv", index=False)
    st.write_card(st.load_model("prem"), "inputs/input_models/card.txt")


def solve(basename, more=""):
    Path("inputs/ffswk_sola_params.yaml").write_text(SETTINGS.format(basename=basename) + more)
    script.command("crust_compute_fwd")
    path = Path(f"outputs/measurement/{basename}_delays.csv")
    table = pd.read_csv(path, dtype=str, keep_default_na=False)
    assert table["status"][20] == table["status"][110] == "outlier"
    for row, status in script.EDITS.items():
        table.loc[row, "status"] = status
    table.to_csv(path, index=False)
    script.command("invert")
    with tempfile.TemporaryDirectory() as answers:
        found = script.ask(Path(), Path(answers), draw=True)
    return {f"{basename}_{name}": values for name, values in found.items()}


if __name__ == "__main__":
    assert st.__version__ == "0.1.0"
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        write_inputs()
        np.savez_compressed(HERE / "answers.npz", **solve("reduced", REDUCED), **solve("tiny"))
        shutil.rmtree("figures")
        with zipfile.ZipFile(HERE / "study.zip", "w", zipfile.ZIP_LZMA) as archive:
            for path in sorted(Path().rglob("*.*")):
                if path.is_file() and "_vs_" not in path.name and path.name != ".lock":
                    archive.write(path)
