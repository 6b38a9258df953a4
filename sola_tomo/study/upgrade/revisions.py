"""Which results a change of the program has made out of date.

Each stage and cache has its own revision, so an upgrade redoes only what would come out
differently. What release 0.1.0 stored is revision 1. To raise a revision, add its reason to
`_RISES`, as a clause that completes "Delays: made again, because ...".
"""

from collections.abc import Iterable, Mapping
from typing import Any

_RISES: dict[str, tuple[str, ...]] = {
    # Caches
    "measurement": (
        "whole cycles are counted across paths, clipped records and doubtful metadata are "
        "rejected, and more good records are read",
        "synthetics now have the amplitudes and the radiation that the crust gives them, and the "
        "stations of an array are measured against each other",
    ),
    "crust": (),
    "kernel_maps": ("kernels of rows with a mechanism are now exact near the ends of a path",),
    # Stages
    "crust_maps": (),
    "delays": (
        "columns of tables go by their names, and errors that are far too small make no outliers",
        "a source is excited in its own crust",
        "tables may label their arcs, and have gaps",
        "each data set keeps its own periods, and rows near the antipode are rejected",
        "group velocities are used too, unless an entry has skip_group",
    ),
    "offsets": (),
    "background": (),
    "sensitivity": (
        "kernels now hold all six parameters, and the depth of the Moho",
        "velocities now count from each cell's own column, and the Earth below the grid leaks",
    ),
    "noise": (
        "repeats of a path are weighted in small blocks, and fewer kinds of error are shared",
        "a pair of stations is one path in either direction",
        "errors from sparse paths lean on typical values, and have floors",
    ),
    "invert": (
        "the solver is now exact, and sigma has a whole error budget",
        "the iteration now checks its accuracy, vs is localised only where both waves are, and a "
        "region has its own length for the error of the Moho",
        "with include_crust, the automatic targets now suit the crust",
        "sigma now counts azimuthal anisotropy, and the bias of whole data sets",
    ),
    "model": ("the residuals are written beside it",),
    "phase_maps": (
        "the solver is now exact, and errors come from a noise model",
        "the iteration now checks its accuracy, and the weights allow for the Earth outside",
    ),
    "figures": ("the figures and the report have a new layout", "residuals are mapped"),
}
# What a result is always made from. Delays are absent, since later stages compare their values.
_MADE_FROM = {
    "crust_maps": ("crust",),
    "background": ("crust",),
    "sensitivity": ("kernel_maps",),
    "invert": ("sensitivity",),
    "model": ("invert",),
    "phase_maps": ("kernel_maps",),
}

ANY_VALUE = object()
# What a setting stands for in a record that lacks it: the value that gives the behaviour from
# before the setting existed. A setting that is not listed stands for nothing, None.
IMPLIED_SETTINGS: dict[str, Any] = {
    "errors.model": "stated",
    "errors.moho_percent": 0.0,
    "errors.leakage_percent": 0.0,
    "errors.moho_length_km": ANY_VALUE,  # the revision of the inversion rose with these four
    "errors.leakage_length_km": ANY_VALUE,
    "errors.leakage_height_km": ANY_VALUE,
    "errors.method_percent": ANY_VALUE,
    "anisotropy.azimuthal": False,
    "anisotropy.azimuthal_rms_percent": ANY_VALUE,
    "start_smoothing_km": 0.0,
    "figures.only": [],
    "iterations": ANY_VALUE,  # the revision of the sensitivity rose with it
    "kernels.period_step": ANY_VALUE,  # likewise
    "kernels.depth": ANY_VALUE,  # it is absent without a crust, whose arrival is a change itself
    "kernels.include_crust": ANY_VALUE,  # the reference's depth functions always include it
    "source_crust": ANY_VALUE,  # the revision of the delays rose with it
    "leave_out.events": [],
    "leave_out.stations": [],
    "anisotropy.joint": False,
    "anisotropy.expected_rms_percent": ANY_VALUE,  # it acts only in a joint inversion
    "needs_stated_errors": ANY_VALUE,  # every accepted row of 0.1.0 had its error
}


def revision(name: str) -> int:
    return 1 + len(_RISES[name])


def cache_tag(name: str) -> str:
    """What stands for the program in a cache's key. Revision 1 finds the files of 0.1.0."""
    return f"revision {revision(name)}" if _RISES[name] else "0.1.0"


def revisions_behind(names: Iterable[str]) -> dict[str, int]:
    """The revisions of these results, and of all that they are made from."""
    found: dict[str, int] = {}
    for name in names:
        found |= revisions_behind(_MADE_FROM.get(name, ())) | {name: revision(name)}
    return found


def reasons_since(stored: Mapping[str, int], names: Iterable[str]) -> list[str]:
    """Why results that were made at the `stored` revisions would now come out differently."""
    reasons: list[str] = []
    for name, current in revisions_behind(names).items():
        earlier = stored.get(name, 1)
        reasons += _RISES[name][earlier - 1 :]
        if earlier > current:
            reasons.append("a later release made it")
    return list(dict.fromkeys(reasons))
