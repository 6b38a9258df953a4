"""Why the delays at the station GIMEL are earlier than maps from Visser's delays predict.

python benchmarks/station_offset.py SHARED STUDY

STUDY is the folder that records.py has measured in. A wrong clock, the crust under the station or a
fault of the measurement would make the delays early against any published model. So they are also
compared with GDM52 (Ekström 2011), and so are Visser's own delays at stations nearby.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from published import GRID, fitted_slowness_s_km
from records import CASES
from scipy.interpolate import RegularGridInterpolator

import sola_tomo as st
from sola_tomo.data.delays import path_ends, travelled_km
from sola_tomo.geometry import azimuth_rad, distance_rad, points_along
from sola_tomo.parameterizations.tracing import path_lengths_km

STATION, NEARBY_DEG = "CH_GIMEL", 3


def gdm52_delays_s(shared: Path, rows: pd.DataFrame, *, azimuthal: bool) -> np.ndarray:
    """Along great circles, for rows of one wave and period. The maps' latitudes are geocentric."""
    model, (start, end) = np.load(shared / "data/anisotropy/GDM52.npz"), path_ends(rows)
    points = points_along(start, end, (np.arange(200) + 0.5) / 200)
    x, y, z = np.moveaxis(points, -1, 0)
    places = rows["period_s"].iloc[0], np.degrees(np.arcsin(z)), np.degrees(np.arctan2(y, x))

    def along(name: str) -> np.ndarray:
        axes = model["period"], model["lat"], np.append(model["lon"], 180)
        percent = np.concatenate([model[name], model[name][..., :1]], axis=-1)
        return RegularGridInterpolator(axes, percent / 100)(places)

    change = along(wave := rows["wave"].iloc[0])
    if azimuthal and wave == "rayleigh":
        twice = 2 * azimuth_rad(points, end[:, None])
        change += along("rayleigh_cos2") * np.cos(twice) + along("rayleigh_sin2") * np.sin(twice)
    return travelled_km(rows) / rows["c_ref_km_s"] * (1 / (1 + change) - 1).mean(axis=1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("shared", type=Path)
    parser.add_argument("study", type=Path)
    options = parser.parse_args()
    table = st.read_delays(options.study / "outputs/measurement/b_delays.csv")
    table = table[(table["status"] == "ok") & (table["station"] == STATION)]
    print("Median differences: ours - Visser's map, ours - GDM52, Visser's nearby - GDM52")
    for (wave, period_s), name in CASES.items():
        ours = table[(table["wave"] == wave) & (table["period_s"] == period_s)]
        theirs = st.read_delays(options.shared / f"data/dispersion/visser2008/{name}.txt.gz")
        slowness_s_km = fitted_slowness_s_km(theirs, theirs["delay_s"].to_numpy())
        apart_deg = np.degrees(distance_rad(path_ends(theirs)[1], path_ends(ours)[1][0]))
        nearby = theirs[apart_deg < NEARBY_DEG]
        # Visser's Rayleigh delays have had the azimuthal term taken off, and ours keep it.
        differences_s = (
            ours["delay_s"] - path_lengths_km(GRID, *path_ends(ours)) @ slowness_s_km,
            ours["delay_s"] - gdm52_delays_s(options.shared, ours, azimuthal=True),
            nearby["delay_s"] - gdm52_delays_s(options.shared, nearby, azimuthal=False),
        )
        medians = ", ".join(f"{np.median(values):+.1f} s" for values in differences_s)
        print(f"{wave} {period_s} s, {len(ours)} and {len(nearby)} rows: {medians}")


if __name__ == "__main__":
    main()
