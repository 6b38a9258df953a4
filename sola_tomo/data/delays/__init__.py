"""Tables of phase delays: their columns, statuses and paths, and reading them from any layout."""

from sola_tomo.data.delays.names import MECHANISM, PLACES
from sola_tomo.data.delays.paths import distinct_paths, major_fraction, path_ends, travelled_km
from sola_tomo.data.delays.reading import read_delays
from sola_tomo.data.delays.table import (
    COLUMNS,
    GROUP_STATUS,
    MEASURED,
    PLACEHOLDER_SIGMA_S,
    REASONS,
    by_data_set,
    change_reference,
    corrected_delay_s,
    reject,
)

__all__ = [
    "COLUMNS",
    "GROUP_STATUS",
    "MEASURED",
    "MECHANISM",
    "PLACEHOLDER_SIGMA_S",
    "PLACES",
    "REASONS",
    "by_data_set",
    "change_reference",
    "corrected_delay_s",
    "distinct_paths",
    "major_fraction",
    "path_ends",
    "read_delays",
    "reject",
    "travelled_km",
]
