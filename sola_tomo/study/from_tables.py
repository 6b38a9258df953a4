"""A new study whose settings suit some delay tables."""

import glob
import os
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from sola_tomo.arrays import span
from sola_tomo.data.delays import GROUP_STATUS, marked_if_group, read_delays, travelled_km
from sola_tomo.errors import InputError, file_error
from sola_tomo.progress import log
from sola_tomo.study.proposals import Proposal, propose
from sola_tomo.study.stages.table_periods import at_periods, held_periods
from sola_tomo.study.templates import (
    commented_settings,
    create_study,
    quoted,
    unused_settings_path,
)
from sola_tomo.text.files import FilePath

_REGION = """\
grid:
  region_deg: {region}    # west, east, south, north
  spacing_deg: {spacing}
  equal_area: {equal_area}
  depth_edges_km: {edges}
figures:
  depths_km: {maps}    # of the maps

eta: auto                # larger: smaller uncertainty, and worse resolution
expected_rms_percent: {expected}    # how much vs is expected to vary; it sets eta
"""
_CRUST = """\
anisotropy:
  expected_rms_percent: 5    # of vsh - vsv, if there are both waves
  azimuthal_rms_percent: 2   # of Gc / L and of Gs / L; `azimuthal: true` solves for them
errors:
  leakage_percent: 2     # how far vp and density vary apart from vs
  leakage_length_km: 100
  leakage_height_km: 15

kernels:
  include_crust: true    # the crust is sought, and not just corrected for
start_smoothing_km: 300  # of the start's sediments, whose false edges would show in the result
"""


def create_study_of_tables(
    folder: FilePath, patterns: Sequence[str], facts: Mapping[str, Any], periods_s: Sequence[float]
) -> Path:
    """As `create_study`. `facts` are keywords of `read_delays`, and hold for all the tables."""
    unused_settings_path(folder)
    entries, parts = [], []
    for pattern in dict.fromkeys(patterns):
        tables = [read_delays(path, **facts, with_group=True) for path in _matches(pattern)]
        rows = pd.concat(tables, ignore_index=True)
        entry = {"path": _seen_from(folder, pattern), **facts}
        if "stations" in facts:
            entry["stations"] = _seen_from(folder, facts["stations"])
        rows = rows[rows["status"].isin(["ok", GROUP_STATUS])]
        if rows.empty:
            problem = "it has no usable velocity, time or delay. Leave it out."
            raise file_error(pattern, None, problem)
        entries.append(entry if len(entry) > 1 else entry["path"])
        parts.append(rows.assign(data_set=marked_if_group(pd.Series(pattern, rows.index), rows)))
    rows = pd.concat(parts, ignore_index=True)
    data = "\ndelays:\n" + "".join(f"  - {_yaml(entry)}\n" for entry in entries)
    if periods_s:
        chosen, lacking_s = at_periods(rows, periods_s)
        if lacking_s:
            raise InputError(f"no table has {lacking_s[0]:g} s. Choose from {held_periods(rows)}.")
        rows, data = rows[chosen], f"{data}periods_s: {_yaml(periods_s)}\n"
    else:
        held = f"All periods are used, unless periods_s lists some: {held_periods(rows)}."
        data += textwrap.fill(held, 100, initial_indent="# ", subsequent_indent="# ") + "\n"
    proposal = propose(rows)
    _log_choice(rows, proposal)
    inversion = _inversion_settings(proposal) if proposal else ""
    return create_study(folder, commented_settings(folder, data, inversion))


def _matches(pattern: str) -> list[str]:
    """A name that matches nothing is kept, for its reader to refuse."""
    is_file = Path(pattern).exists()
    return [pattern] if is_file else sorted(glob.glob(pattern, recursive=True)) or [pattern]  # noqa: PTH207


def _seen_from(folder: FilePath, name: str) -> str:
    """A relative path stays relative, so that the study can be moved together with its tables."""
    path = Path(name).parent.resolve() / Path(name).name
    relative = os.path.relpath(path, Path(folder).resolve())
    return str(path) if Path(name).is_absolute() or relative.startswith("~") else relative


def _yaml(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        return quoted(value)
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_yaml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, Sequence):
        return f"[{', '.join(map(_yaml, value))}]"
    return f"{value + 0.0:.10g}"


def _inversion_settings(proposal: Proposal) -> str:
    region = _REGION.format(
        region=_yaml(proposal.region_deg),
        spacing=_yaml(proposal.spacing_deg),
        equal_area=_yaml(proposal.equal_area),
        edges=_yaml(proposal.depth_edges_km),
        maps=_yaml(proposal.map_depths_km),
        expected=_yaml(proposal.expected_rms_percent),
    )
    return region + _CRUST * proposal.is_crustal


def _log_choice(rows: pd.DataFrame, proposal: Proposal | None) -> None:
    choice = "They span the Earth, so the study has the usual global grid"
    if proposal:
        edges_km = proposal.depth_edges_km
        choice = (
            f"They suit a regional study of the {'crust' if proposal.is_crustal else 'mantle'}, "
            f"with cells of {proposal.spacing_deg:g} degrees and {len(edges_km) - 1} layers down "
            f"to {edges_km[-1]:g} km"
        )
    log.info(
        "The tables give %s rows at %s, on paths that are typically %.0f km long. %s.",
        *(f"{len(rows):,}", span(rows["period_s"], "s")),
        *(pd.Series(travelled_km(rows)).median(), choice),
    )
