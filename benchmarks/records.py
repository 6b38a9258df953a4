"""All the real records: the time that they take, and their agreement with published maps.

python benchmarks/records.py SHARED STUDY [--jobs 2] [--invert]

SHARED is the folder of reference data that the tests use. The study is made in the folder STUDY.
The maps are those of Trampert & Woodhouse (1996), that of Ekström (2011) for Rayleigh waves at
40 s, and maps that are fitted here to his Love delays and to the delays of Visser, Trampert &
Kennett (2008). Their Rayleigh delays have azimuthal anisotropy taken out, which ours keep.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from published import GRID, fitted_slowness_s_km
from timing import run_in_study

import sola_tomo as st
from sola_tomo.data.delays import path_ends, travelled_km
from sola_tomo.measurement.guide_maps import read_phase_maps
from sola_tomo.parameterizations.tracing import path_lengths_km

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support import write_study

# Each wave and period, and the nearest table of Visser, Trampert & Kennett.
CASES = {
    ("rayleigh", 40): "R040",
    ("rayleigh", 60): "R062",
    ("rayleigh", 80): "R078",
    ("rayleigh", 100): "R100",
    ("love", 40): "L040",
    ("love", 60): "L062",
    ("love", 80): "L078",
    ("love", 100): "L100",
}
SETS = {"gsn": ["gsn"], "gsn and gimel": ["gsn", "gimel"], "hawaii": ["hawaii"], "all": None}


def slowness_of_table_s_km(table: Path) -> np.ndarray:
    delays = st.read_delays(table)
    return fitted_slowness_s_km(delays, delays["delay_s"].to_numpy())


def predictions_s(shared: Path, rows: pd.DataFrame, wave: str, period_s: int) -> pd.DataFrame:
    lengths_km = path_lengths_km(GRID, *path_ends(rows))
    table = shared / f"data/dispersion/visser2008/{CASES[wave, period_s]}.txt.gz"
    predicted = {"Visser 2008": lengths_km @ slowness_of_table_s_km(table)}
    if (
        table := shared / f"data/dispersion/ekstrom2011/{wave[0].upper()}{period_s:03}.txt.gz"
    ).exists():
        predicted["Ekström 2011"] = lengths_km @ slowness_of_table_s_km(table)
    for name, file in (("Ekström 2011", "GDM52_R40_coarse"), ("Trampert 1996", "TW96")):
        maps = read_phase_maps(shared / f"data/models/phase_{file}.npz", wave, GRID)
        if name not in predicted and maps and period_s in maps[0]:
            (velocity_km_s,) = maps[1][maps[0] == period_s]
            reference_s = travelled_km(rows) / rows["c_ref_km_s"]
            predicted[name] = lengths_km @ (1 / velocity_km_s) - reference_s
    return pd.DataFrame(predicted, rows.index)


def compare(shared: Path, table: pd.DataFrame, wave: str, period_s: int) -> None:
    table = table[table["wave"] == wave]
    # On these paths the phase is followed down from periods at which no cycle can be lost, so
    # their share of misses is what the maps' own errors come to.
    throughout = (
        table["status"].eq("ok").groupby([table["event"], table["station"]]).transform("all")
    )
    table = table[table["period_s"] == period_s]
    snr = f"snr_{'z' if wave == 'rayleigh' else 't'}_{'25_50' if period_s < 50 else '50_100'}"
    maps_s = predictions_s(shared, table[table["status"] == "ok"], wave, period_s)
    for title, sets in SETS.items():
        rows = table[table["set"].isin(sets)] if sets else table
        clear = rows["status"][(rows[snr] > 10) & (rows["status"] != "cut_off")]
        delay_s = rows["delay_s"][rows["status"] == "ok"]
        if delay_s.empty:
            continue
        print(
            f"{wave} {period_s} s, {title}: {len(delay_s)} accepted, "
            f"{np.mean(clear == 'ok'):.0%} kept of SNR > 10"
        )
        predicted_s = maps_s.loc[delay_s.index]
        followed = throughout[delay_s.index]
        print(f"  {followed.sum()} of them are accepted at every period")
        for name, map_s in predicted_s.items():
            miss_s = np.abs(delay_s - map_s)
            print(
                f"  {name}: correlation {delay_s.corr(map_s):.3f}, median difference "
                f"{miss_s.median():.1f} s, "
                f"half a period off {np.mean(miss_s >= period_s / 2):.1%} "
                f"({np.mean(miss_s[followed] >= period_s / 2):.1%} of those), "
                f"three quarters {np.mean(miss_s >= 0.75 * period_s):.1%}"
            )
        if "Ekström 2011" in predicted_s:
            newer_s = predicted_s[["Visser 2008", "Ekström 2011"]]
            off = newer_s.sub(delay_s, axis=0).abs().min(axis=1) >= period_s / 2
            apart_s = np.ptp(newer_s.to_numpy(), axis=1)
            print(
                f"  Half a period from both newer maps: {off.mean():.1%}. They differ by "
                f"{np.sqrt(np.mean(apart_s**2)):.1f} s RMS, and by half a period on "
                f"{np.mean(apart_s >= period_s / 2):.1%}."
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("shared", type=Path)
    parser.add_argument("study", type=Path)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--invert", action="store_true")
    options = parser.parse_args()
    shared, study = options.shared.absolute(), options.study
    write_study(
        study,
        f"basename: b\ncrust: {shared}/data/crust1\nwaveforms: '{shared}/data/waveforms/*'\n"
        "waves: [rayleigh, love]\nperiods_s: [40, 60, 80, 100]",
    )
    run_in_study(study, "measurement_MT", jobs=options.jobs)
    paths = pd.read_csv(shared / "data/waveforms/paths.csv")
    paths["station"] = paths["station"].str.split(".").str[:2].str.join("_")
    table = pd.read_csv(study / "outputs/measurement/b_delays.csv")
    for wave, period_s in CASES:
        compare(shared, table.merge(paths, on=["event", "station"]), wave, period_s)
    oceanic = table.query("wave == 'love' and period_s == 40 and crust_s < -15")
    oceanic = oceanic[oceanic["status"].isin(["ok", "amplitude"])]
    print(
        f"Of {len(oceanic)} clear oceanic Love waves at 40 s, "
        f"{np.sum(oceanic['status'] == 'amplitude')} fail by amplitude. "
        f"Their median dlna is {oceanic['dlna'].median():.2f}."
    )
    if options.invert:
        run_in_study(study, "run", jobs=options.jobs)


if __name__ == "__main__":
    main()
