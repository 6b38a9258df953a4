"""Distant earthquakes across an array.

python benchmarks/arrays.py SHARED CASE FOLDER

times    maps from the published times of the PLUME array, beside its authors' velocities
records  the mantle under Hawaii from that array's records, and their maps beside those of the times
usarray  a known mantle under 100 stations of USArray, inside S40RTS, from 50 real earthquakes
rows     the time and memory for 100,000 rows, and for a million from 500 earthquakes
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from published import published_map
from timing import run_in_study

import sola_tomo as st
from sola_tomo.data.delays import PLACES, path_ends, travelled_km
from sola_tomo.data.event_files import read_events
from sola_tomo.geometry import distance_rad, geographic_position_deg, points_along, unit_vectors
from sola_tomo.parameterizations.tracing import path_lengths_km

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support import random_places, write_study

HAWAII = "basename: b\ngrid: {region_deg: [-166, -148, 13, 29]%s}\n"
MAPS = HAWAII % ", spacing_deg: 1" + "periods_s: [50, 66.7, 80]\ncrust: none\n"
TIMES = ["event", "src_lat", "src_lon", "depth_km", "rec_lat", "rec_lon", "period_s"]
TIMES += ["phase_time_s", "angle", "local"]
LAYOUT = {"sep": r"\s+", "comment": "#"}
WEST = """\
basename: b
delays: made.csv
crust: none
ellipticity: false
grid: {spacing_deg: 1, region_deg: [-126, -102, 30, 50], depth_edges_km: %s}
errors: {leakage_percent: 0, method_percent: 0}
expected_rms_percent: 2
"""
EDGES_KM, PERIODS_S = [25, 55, 95, 135, 180, 250, 400], (30, 45, 70, 100)
GRID = st.Grid.regular(1, EDGES_KM, (-126, -102, 30, 50))


def maps_of(study: Path) -> xr.Dataset:
    run_in_study(study, "invert", "--phase-velocity")
    return xr.load_dataset(study / "outputs/b_rayleigh0_phase_maps.nc")


def times(shared: Path, study: Path) -> xr.Dataset:
    folder = shared / "data/arrays"
    table = pd.read_csv(folder / "plume_times.txt.gz", names=TIMES, **LAYOUT)
    table = table.drop(columns=["depth_km", "angle", "local"]).assign(wave="rayleigh")
    table.to_csv(write_study(study, MAPS + "delays: times.csv") / "times.csv", index=False)
    maps, names = maps_of(study), ["latitude", "longitude", "period", "km_s"]
    theirs = pd.read_csv(folder / "plume_local_velocity.txt.gz", names=names, **LAYOUT)
    for period_s, rows in theirs.groupby("period"):
        one = maps.sel(period=period_s, method="nearest")
        places = {name: xr.DataArray(rows[name].to_numpy()) for name in names[:2]}
        ours = (one["c_ref_km_s"] * (1 + one["dlnc"] / 100)).interp(places)
        print(
            f"{period_s:g} s: correlation {np.corrcoef(ours, rows['km_s'])[0, 1]:.2f}, "
            f"means {float(ours.mean()):.3f} and {rows['km_s'].mean():.3f} km/s"
        )
    return maps


def records(shared: Path, folder: Path) -> None:
    events = pd.read_csv(shared / "data/waveforms/paths.csv").query("set == 'hawaii'")["event"]
    data = f"waveforms: {[str(shared / 'data/waveforms' / x) for x in events.unique()]}\n"
    study = write_study(folder / "records", HAWAII % "" + data + f"crust: {shared}/data/crust1")
    run_in_study(study, "invert")
    boxes = "--box -160 -156 19 23 --minus-box -154 -150 19 23 --depth-km 100 150"
    run_in_study(study, "average", *boxes.split())
    ours, theirs = (
        maps_of(write_study(folder / "maps", MAPS + data)),
        times(shared, folder / "times"),
    )
    theirs = theirs.assign_coords(period=ours["period"])
    both = ours["dlnc_localised"] * theirs["dlnc_localised"] > 0
    for name in ("dlnc_sigma", "dlnc_sigma_data"):
        sigmas = (ours["dlnc"] - theirs["dlnc"]) / np.hypot(ours[name], theirs[name])
        rms = np.sqrt((sigmas.where(both) ** 2).mean(["latitude", "longitude"]))
        print(f"The two sets of maps differ by {rms.to_numpy().round(2)} of {name}")


def usarray(shared: Path, study: Path) -> None:
    random = np.random.default_rng(0)
    listed = st.read_stations(shared / "data/stations/STATIONS_with_arrays")
    stations = pd.DataFrame(
        [(x.latitude_deg, x.longitude_deg) for x in listed if x.network == "TA"]
    )
    stations = stations[stations[0].between(34, 46) & stations[1].between(-121, -107)]
    events = read_events(shared / "data/gcmt/2013.ndk")
    sources = pd.DataFrame([(x.latitude_deg, x.longitude_deg) for x in events if x.magnitude > 6])
    apart_deg = np.degrees(
        distance_rad(unit_vectors(sources[0], sources[1]), unit_vectors(40, -114))
    )
    sources = sources[(apart_deg > 25) & (apart_deg < 140)].sample(50, random_state=0)
    paths = sources.merge(stations.sample(100, random_state=0), "cross").set_axis(PLACES, axis=1)
    pattern = np.sin(GRID.longitude_deg / 2) * np.cos(GRID.latitude_deg / 1.8)
    truth = np.outer(0.04 * np.exp(-(((GRID.depth_km - 110) / 120) ** 2)), pattern)

    points = points_along(*path_ends(paths), (np.arange(500) + 0.5) / 500)
    north, east = geographic_position_deg(points)
    outside, means = GRID.locate(north, east) < 0, []
    inside = path_lengths_km(GRID, *path_ends(paths)) / travelled_km(paths)[:, None]
    places = {"latitude": xr.DataArray(north), "longitude": xr.DataArray((east + 180) % 360 - 180)}
    depths_km = np.load(shared / "data/models/S40RTS.npz")["depth"]
    for depth_km, layer in zip(GRID.depth_km, truth, strict=True):
        nearest_km = depths_km[np.abs(depths_km - depth_km).argmin()]
        beyond = published_map(shared, "S40RTS", "dlnvs", nearest_km).interp(places).fillna(0) / 100
        means.append(np.mean(outside * beyond.to_numpy(), axis=1) + inside @ layer)
    parts = []
    for period_s in PERIODS_S:
        kernels = st.compute_depth_kernels("prem", "rayleigh", period_s, EDGES_KM)
        shares = {"vsv": 1, "vsh": 1, "vpv": 0.55, "vph": 0.55}
        gain = sum(share * kernels.phase_velocity(name) for name, share in shares.items())
        km_s = kernels.mode.velocities_at_sea_level_km_s[0][0]
        delay_s = -(gain @ np.array(means)) * travelled_km(paths) / km_s
        parts.append(
            paths.assign(wave="rayleigh", period_s=period_s, c_ref_km_s=km_s, exact_s=delay_s)
        )
    rows, found = pd.concat(parts, ignore_index=True), []
    write_study(study, WEST % EDGES_KM + "kernels: {theory: ray}")
    under = {"latitude": slice(34, 46), "longitude": slice(-121, -107)}
    for _ in range(3):
        errors_s = np.tile(random.normal(0, 5, 50).repeat(100), len(PERIODS_S))
        delay_s = rows["exact_s"] + errors_s + random.normal(0, 0.7, len(rows))
        rows.drop(columns="exact_s").assign(delay_s=delay_s).to_csv(study / "made.csv", index=False)
        run_in_study(study, "invert", "-q")
        one = st.open_study(study).compare(truth, units="1").sel(depth=115, **under)
        shown = one.where(one["dlnvsv_localised"] > 0)
        sigmas = np.sqrt((shown["dlnvsv_significance"] ** 2).mean())
        found.append(
            [
                one["dlnvsv_localised"].mean(),
                xr.corr(shown["dlnvsv"], shown["dlnvsv_input"]),
                sigmas,
            ]
        )
    print("At 115 km: localised, correlation, errors in sigmas", np.round(found, 2), sep="\n")


def rows(_shared: Path, folder: Path) -> None:
    random = np.random.default_rng(0)
    sources = pd.DataFrame(np.column_stack(random_places(random, 2000)))
    apart_deg = np.degrees(
        distance_rad(unit_vectors(sources[0], sources[1]), unit_vectors(40, -114))
    )
    stations = pd.DataFrame(random.uniform([32, -124], [48, -104], (1000, 2)).round(3))
    for count in (50, 500):
        some = sources[(apart_deg > 30) & (apart_deg < 140)][:count].round(3)
        table = some.merge(stations, "cross").set_axis(PLACES, axis=1)
        table = table.merge(
            pd.DataFrame({"period_s": [40, 80], "c_ref_km_s": [3.93, 4.03]}), "cross"
        )
        delay_s = random.normal(0, 20, count).repeat(2000) + random.normal(0, 1, len(table))
        study = write_study(folder / str(count), WEST % EDGES_KM + "kernels: {theory: ray}")
        table.assign(wave="rayleigh", delay_s=delay_s.round(2)).to_csv(
            study / "made.csv", index=False
        )
        run_in_study(study, "invert")


if __name__ == "__main__":
    cases = {one.__name__: one for one in (times, records, usarray, rows)}
    cases[sys.argv[2]](Path(sys.argv[1]).absolute(), Path(sys.argv[3]).absolute())
