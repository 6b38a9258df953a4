"""Crustal phase velocities beside MINEOS and disba, and path lengths.

python benchmarks/crust.py CRUST1_FOLDER MINEOS_BIN

Needs `pip install disba`. The peers are timed on a sample of the columns.
"""

import sys
import tempfile
from pathlib import Path

import disba
import numpy as np
import xarray as xr
from modes import Mineos
from scipy.interpolate import CubicSpline
from timing import best_of, compare, run_measured

import sola_tomo as st
from sola_tomo.crust.columns import Columns
from sola_tomo.crust.crust1 import read_crust1
from sola_tomo.crust.local_modes import local_waves
from sola_tomo.crust.model import CRUST_GRID
from sola_tomo.earth.sampling import sample_model
from sola_tomo.geometry import EARTH_RADIUS_KM, distance_rad, unit_vectors
from sola_tomo.parameterizations.tracing import path_lengths_km

PERIODS_S = np.geomspace(25, 200, 20).round(2)
WAVES = ["rayleigh", "love"]


def flat_layers(model: st.RadialModel) -> np.ndarray:
    """Thickness, vp, vs and density of the crust's layers, and of 25 km layers down to 700 km."""
    jumps_km = model.radius_km[np.diff(model.radius_km, append=0) <= 0]
    edges_km = np.unique([*jumps_km[jumps_km > 6290], *np.arange(5671, 6291, 25)])
    knots = sample_model(model, (edges_km[1:] + edges_km[:-1]) / 2)[0]
    return np.vstack([np.diff(edges_km), knots[:, [2, 3, 1]].T / 1e3])[:, ::-1]


def main(crust_folder: str, programs: str) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "inputs").mkdir()
        settings = (
            f"basename: b\ncrust: {Path(crust_folder).absolute()}\nperiods_s: "
            f"{PERIODS_S.tolist()}\n"
        )
        (folder / "inputs/ffswk_sola_params.yaml").write_text(settings)
        command = [sys.executable, "-m", "sola_tomo", "crust_paral", "2", "-q", "-C", name]
        memory_gb = []
        whole = best_of(lambda: memory_gb.append(run_measured(command)[1]), 1)
        print(
            f"All cells, both waves, 20 periods: {whole.wall_s:.0f} s on 2 cores, "
            f"{memory_gb[0]:.2f} GB"
        )
        our_s, maps = (
            whole.cpu_s / CRUST_GRID.cell_count,
            xr.load_dataset(folder / "outputs/crust/b_phase_velocity.nc"),
        )
        print(f"  {int(maps[WAVES].to_array().isnull().sum())} values are NaN")

        columns, random = (
            Columns(st.load_model("prem"), read_crust1(crust_folder)),
            np.random.default_rng(0),
        )
        cells = random.choice(CRUST_GRID.cell_count, 10)
        mineos_s, disba_s, errors = [], [], {"MINEOS": [], "disba": []}
        for cell in cells:
            model = columns.model(cell, "column")
            ours = {
                wave: maps[wave].to_numpy().reshape(len(PERIODS_S), -1)[:, cell] for wave in WAVES
            }
            st.write_card(model, folder / "column")
            peer = Mineos(Path(programs), folder / "column", folder)
            mineos_s.append(
                best_of(lambda peer=peer: peer.modes(WAVES, 4.5, 41, 0, "1e-7 10"), 1).cpu_s
            )
            flat = disba.PhaseDispersion(*np.ascontiguousarray(flat_layers(model)))
            disba_s.append(
                best_of(lambda flat=flat: [flat(PERIODS_S, wave=wave) for wave in WAVES]).cpu_s
            )
            for wave in WAVES:
                degree, mhz = np.array([(key[1], f) for key, f in peer.frequencies(wave).items()]).T
                theirs = (
                    2
                    * np.pi
                    / PERIODS_S
                    * EARTH_RADIUS_KM
                    / (CubicSpline(mhz, degree)(1e3 / PERIODS_S) + 0.5)
                )
                errors["MINEOS"].append(np.abs(theirs / ours[wave] - 1).max())
                errors["disba"].append(
                    np.abs(flat(PERIODS_S, wave=wave).velocity / ours[wave] - 1).max()
                )
    for peer_name, seconds in (("MINEOS", mineos_s), ("disba", disba_s)):
        compare("CPU time per column", peer_name, float(np.mean(seconds)), our_s)
        print(f"  velocities differ by {max(errors[peer_name]):.1e} at most")

    ends = unit_vectors(
        np.degrees(np.arcsin(random.uniform(-1, 1, (2, 30_000)))),
        random.uniform(-180, 180, (2, 30_000)),
    )
    error = (
        path_lengths_km(CRUST_GRID, *ends).sum(axis=1) / (EARTH_RADIUS_KM * distance_rad(*ends)) - 1
    )
    seconds = best_of(lambda: path_lengths_km(CRUST_GRID, *ends)).cpu_s
    print(
        f"Lengths of 30,000 paths: {seconds:.2f} s; "
        f"their sums are off by {np.abs(error).max():.0e} at most"
    )

    compare_routes(columns, maps, ends[:, :2000])


def compare_routes(columns: Columns, maps: xr.Dataset, ends: np.ndarray) -> None:
    lengths_km = path_lengths_km(CRUST_GRID, *ends)
    oceanic = lengths_km @ (columns.crust.boundaries_km[:, 1] < -2) / lengths_km.sum(axis=1)
    mixed = lengths_km[(oceanic > 0.25) & (oceanic < 0.75)]
    averages = Columns(columns.reference, columns.crust.average(mixed))
    print(f"Path average minus local modes, on {mixed.shape[0]} paths that are 25 to 75 % ocean:")
    for wave in WAVES:
        local_s = mixed @ (1 / maps[wave].to_numpy().reshape(len(PERIODS_S), -1)).T
        average_s = mixed.sum(axis=1)[:, None] / local_waves(averages, wave, 0, PERIODS_S)[0].T
        rms_s = np.sqrt(np.mean((average_s - local_s) ** 2, axis=0))
        print(
            f"  {wave}, RMS:",
            ", ".join(f"{rms_s[i]:.1f} s at {PERIODS_S[i]:.0f} s" for i in (0, 4, 8, 13, 19)),
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
