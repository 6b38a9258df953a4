"""Tables of delays: their columns, statuses and paths, and reading them from any layout."""

from sola_tomo.data.delays.names import MECHANISM, PLACES
from sola_tomo.data.delays.paths import distinct_paths, major_fraction, path_ends, travelled_km
from sola_tomo.data.delays.reading import read_delays
from sola_tomo.data.delays.table import (
    COLUMNS,
    GROUP_STATUS,
    MEASURED,
    PLACEHOLDER_SIGMA_S,
    REASONS,
    RELATIVE_STATUS,
    Band,
    bands,
    branches,
    by_data_set,
    change_reference,
    corrected_delay_s,
    is_corrected_for,
    is_group,
    kinds_in_words,
    marked_if_group,
    reject,
    rows_digest,
)

__all__ = [
    "COLUMNS",
    "GROUP_STATUS",
    "MEASURED",
    "MECHANISM",
    "PLACEHOLDER_SIGMA_S",
    "PLACES",
    "REASONS",
    "RELATIVE_STATUS",
    "Band",
    "bands",
    "branches",
    "by_data_set",
    "change_reference",
    "corrected_delay_s",
    "distinct_paths",
    "is_corrected_for",
    "is_group",
    "kinds_in_words",
    "major_fraction",
    "marked_if_group",
    "path_ends",
    "read_delays",
    "reject",
    "rows_digest",
    "travelled_km",
]
