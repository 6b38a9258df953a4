"""Paths whose ends are given by name, with the places in a list of stations."""

import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from sola_tomo.data.delays.names import PLACES
from sola_tomo.data.stations import Station
from sola_tomo.progress import log
from sola_tomo.text.files import FilePath

_ENDS = {"src": "event", "rec": "station"}  # the column that names each end
_JOINTS = r"[._:/|+\s-]+"
_WITH_NETWORK = re.compile(r"[^\W_]{1,2}[._][^\W_]+(\.[^\W_]{0,2}(\.[^\W_]{3})?)?")

Place = tuple[float, float]


def unplaced_ends(names: Collection[str]) -> list[str]:
    """The ends, of "src" and "rec", that columns with these meanings name but do not place."""
    return [
        end
        for end, name in _ENDS.items()
        if {name, "pair"} & set(names) and not {f"{end}_lat", f"{end}_lon"} & set(names)
    ]


def missing_places(names: Collection[str]) -> list[str]:
    """The coordinates that neither these columns nor a list of stations would give."""
    return [name for name in PLACES if name not in names and name[:3] not in unplaced_ends(names)]


def place_ends(path: FilePath, table: pd.DataFrame, stations: Sequence[Station]) -> None:
    """Add the coordinates of the ends that have only names. A row that fails gets a `problem`."""
    ends, directory = unplaced_ends(list(table)), _Directory(stations)
    if not ends:
        log.warning("%s gives its own positions, so the setting stations is not used.", path)
    if ends and "pair" in table and not {"event", "station"} <= set(table):
        codes, pairs = pd.factorize(table["pair"])
        halves = np.array([directory.split(pair) for pair in pairs], dtype=object)
        table["event"], table["station"] = halves[codes].T
    for end in ends:
        name, network = _ENDS[end], table.get(f"{end}_network", "")
        table[name] = np.where(network == "", table[name], network + "." + table[name])
        codes, words = pd.factorize(table[name])
        found = [directory.places(word) for word in words]
        places = [next(iter(one)) if len(one) == 1 else (np.nan, np.nan) for one in found]
        table[[f"{end}_lat", f"{end}_lon"]] = np.array(places)[codes]
        problems = np.array(list(map(_problem, words, found)), dtype=object)[codes]
        table["problem"] = np.where(table["problem"] == "", problems, table["problem"])


def _problem(name: str, places: set[Place]) -> str:
    if not places:
        return f"{name!r} is not in the list of stations. Add it there."
    if len(places) > 1:
        return f"several stations of the list are called {name!r}. Write its network before it."
    return ""


class _Directory:
    """Finds a station as KIP, IU.KIP, IU_KIP, KIP.IU or IU.KIP.00.LHZ, in any letter case."""

    def __init__(self, stations: Sequence[Station]) -> None:
        self._exact: dict[str, set[Place]] = {}
        self._by_parts: dict[tuple[str, ...], set[Place]] = {}
        self._without_network: dict[tuple[str, ...], set[Place]] = {}
        for station in stations:
            place = station.latitude_deg, station.longitude_deg
            network, code = _parts(station.network), _parts(station.code)
            if network and code[:1] == network and len(code) > 1:  # a code may repeat its network
                code = code[1:]
            self._exact.setdefault(station.name, set()).add(place)
            for parts in (code, network + code, code + network):
                self._by_parts.setdefault(parts, set()).add(place)
            if not network:
                self._without_network.setdefault(code, set()).add(place)

    def places(self, name: str) -> set[Place]:
        parts = _parts(name)
        found = self._exact.get(name) or self._by_parts.get(parts)
        if not found and _WITH_NETWORK.fullmatch(name):
            found = self._by_parts.get(parts[:2]) or self._without_network.get(parts[1:2])
        return found or set()

    def split(self, pair: str) -> tuple[str, str]:
        """The two names in one such as KIP_ANMO or IU.KIP-IU.ANMO, known or not."""
        cuts = [(pair[: cut.start()], pair[cut.end() :]) for cut in re.finditer(_JOINTS, pair)]

        def known(halves: tuple[str, str]) -> int:
            return sum(bool(self.places(half)) for half in halves)

        return max(cuts, key=known, default=(pair, ""))


def _parts(name: str) -> tuple[str, ...]:
    return tuple(filter(None, re.split(_JOINTS, name.upper())))
