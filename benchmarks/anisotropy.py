"""A joint study's radial anisotropy: how much is false, and how it compares with published models.

python benchmarks/anisotropy.py SHARED STUDY

STUDY is the one that `real_data.py joint` leaves. Anisotropy is vsh - vsv in percent, counted from
the reference; that is half of dlnxi.
"""

import sys
from pathlib import Path

import numpy as np
from published import (
    LATERAL,
    areas,
    at_depth,
    correlations,
    is_oceanic,
    published_map,
    rms_by_depth,
)

import sola_tomo as st

MODELS = ("S362ANI+M", "SEMum", "SGLOBE-rani", "SAVANI")
DEPTHS_KM = (100, 150, 200)
CENTRAL_PACIFIC = {"latitude": slice(0, 30), "longitude": slice(-175, -145)}


def false_anisotropy(shared: Path, study: st.SolvedStudy) -> None:
    """The delays of S40RTS, which is isotropic, without noise."""
    seen = study.compare(shared / "data/models/S40RTS.npz")["dlnxi_filtered"] / 2
    rms = rms_by_depth(seen).sel(depth=slice(50, 250))
    print("RMS of the false anisotropy:", rms.to_pandas().round(3).to_dict())


def agreement(shared: Path, study: st.SolvedStudy) -> None:
    oceanic = is_oceanic(shared, study.model["dlnxi"].isel(depth=0, drop=True))
    for depth_km in DEPTHS_KM:
        layer = at_depth(study.model, depth_km)
        ours = layer["dlnxi"] / 2
        others = [
            published_map(shared, name, "dlnvsh", depth_km)
            - published_map(shared, name, "dlnvsv", depth_km)
            for name in MODELS
        ]
        rms, with_mean, *each = correlations(ours, sum(others), *others)
        oceans, rest = (ours.where(x).weighted(areas(ours)).mean() for x in (oceanic, ~oceanic))
        print(
            f"{depth_km} km: RMS {rms:.2f} %, median sigma {layer['dlnxi_sigma'].median() / 2:.2f} "
            f"%, {layer['dlnxi_localised'].mean():.0%} localised, median cross-talk "
            f"{layer['dlnxi_crosstalk'].median():.2f}\n"
            f"  oceans {oceans:+.2f} %, continents {rest:+.2f} %\n"
            f"  correlation {with_mean:.2f} with the mean of the models, and {np.round(each, 2)}"
        )
        box = layer.sel(CENTRAL_PACIFIC)
        sigmas = box["dlnxi"] / box["dlnxi_sigma"]
        print(
            f"  central Pacific: xi {box['xi'].mean():.3f} +- {box['xi_sigma'].median():.3f}, "
            f"reference {box['xi_reference'].mean():.3f}; {(sigmas > 2).mean():.0%} of the "
            f"averages exceed it by two sigma, and the most by {sigmas.max():.1f}"
        )


def rejections(shared: Path, study: st.SolvedStudy) -> None:
    """The files lack each model's mean at each depth, so the mean difference is taken off."""
    for name in MODELS:
        compared = study.compare(shared / f"data/models/{name}.npz")
        miss = (compared["dlnxi"] - compared["dlnxi_filtered"]).where(compared["dlnxi_localised"])
        miss -= miss.weighted(areas(miss)).mean(LATERAL)
        sigmas = (miss / study.model["dlnxi_sigma"]).sel(depth=slice(60, 215))
        share = (abs(sigmas) > 2).where(sigmas.notnull()).weighted(areas(miss)).mean(LATERAL)
        print(f"{name}: rejected at two sigma, by depth:", share.to_pandas().round(2).to_dict())
        for title, worst in (("high", sigmas.argmin(...)), ("low", sigmas.argmax(...))):
            at = sigmas[worst]
            print(
                f"  most too {title}: {abs(at):.1f} sigma at {at['latitude']:g} N, "
                f"{at['longitude']:g} E, {at['depth']:g} km"
            )


if __name__ == "__main__":
    opened = st.open_study(sys.argv[2], parameter="xi")
    for report in (false_anisotropy, agreement, rejections):
        report(Path(sys.argv[1]), opened)
