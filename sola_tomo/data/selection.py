"""Which earthquakes and stations to use. docs/configuration.md explains each setting."""

import re
from collections.abc import Collection, Sequence
from datetime import datetime
from fnmatch import fnmatchcase
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from sola_tomo.data.events import Event, as_utc
from sola_tomo.parameterizations.grid import WHOLE_EARTH, Grid
from sola_tomo.settings import Settings, Words

# Dates written as digits alone, by their length.
_DIGITS = {
    4: "%Y",
    6: "%Y%m",
    7: "%Y%j",
    8: "%Y%m%d",
    10: "%Y%m%d%H",
    12: "%Y%m%d%H%M",
    14: "%Y%m%d%H%M%S",
}
_YEARS = range(1900, 2200)


def _as_date(value: Any) -> Any:
    """Pydantic takes every number for seconds since 1970, which only nine or ten digits can be."""
    if not isinstance(value, str | int | float):
        return value
    text = str(value).strip()
    if parts := re.fullmatch(r"(\d{4})-(\d\d?)|(\d{4})[-/.](\d\d?)[-/.](\d\d?)", text):
        text = "".join(part.zfill(2) for part in parts.groups() if part)
    if parts := re.fullmatch(r"(\d{4})(\d\d)(\d\d)[T ](\d\d.*)", text):
        return datetime.fromisoformat("{}-{}-{}T{}".format(*parts.groups()))
    if not re.fullmatch(r"[-+]?[\d.]+", text):
        return value
    try:
        date = datetime.strptime(text, _DIGITS[len(text)])
        if date.year in _YEARS and date.strftime(_DIGITS[len(text)]) == text:
            return date
    except (KeyError, ValueError):
        pass
    if not parts and re.fullmatch(r"\d{9,10}(\.\d*)?", text):
        return value
    raise ValueError("this is no date; write it as 2022, 2022-03-15 or 2022-03-15T12:00:00")


def normal_station_name(name: str) -> str:
    """IU_KIP, from that or from iu.kip."""
    return name.strip().upper().replace(".", "_")


class EventSelection(Settings):
    catalogue: str = "gcmt"
    names: Words = ()
    start: Annotated[datetime | None, BeforeValidator(_as_date)] = None
    end: Annotated[datetime | None, BeforeValidator(_as_date)] = None
    min_magnitude: float = 5.8
    max_magnitude: float = 7.6
    min_depth_km: float = -10
    max_depth_km: float = 750
    region_deg: tuple[float, float, float, float] = WHOLE_EARTH

    @model_validator(mode="after")
    def _ranges_hold_something(self) -> Self:
        Grid.regular(180, region_deg=self.region_deg)
        late = self.start and self.end and as_utc(self.start) > as_utc(self.end)
        if late or self.min_magnitude > self.max_magnitude or self.min_depth_km > self.max_depth_km:
            raise ValueError("a range of time, magnitude or depth is empty; swap its ends")
        return self

    def choose(self, events: Sequence[Event]) -> list[Event]:
        """The events inside every range, with Mw rounded as catalogues print it."""
        region = Grid.regular(180, region_deg=self.region_deg)
        return [
            event
            for event in events
            if (self.start is None or event.time >= as_utc(self.start))
            and (self.end is None or event.time < as_utc(self.end))
            and self.min_depth_km <= event.depth_km <= self.max_depth_km
            and self.min_magnitude <= round(event.magnitude, 1) <= self.max_magnitude
            and region.locate(event.latitude_deg, event.longitude_deg) >= 0
        ]

    def admitted(self, events: Sequence[Event]) -> list[Event]:
        """Those of the events at hand that the settings allow. Defaults exclude nothing."""
        if self.names:  # a catalogue's name may be given without its first letter
            names = {name.lower() for name in self.names}
            return [e for e in events if {e.name.lower(), e.name.lower()[1:]} & names]
        limits = {
            "min_magnitude": -99,
            "max_magnitude": 99,
            "min_depth_km": -99,
            "max_depth_km": 9999,
        }
        unset = {key: value for key, value in limits.items() if key not in self.model_fields_set}
        return self.model_copy(update=unset).choose(events)


class StationSelection(Settings):
    provider: str = "EARTHSCOPE"
    names: Words = ()
    networks: Words = ("IU", "II", "G", "GE")
    channels: Words = ("LH?", "BH?")
    min_distance_deg: float = Field(default=15.0, ge=0)
    max_distance_deg: float = Field(default=165.0, le=180)
    connections: int = Field(default=3, ge=1, le=10)
    retries: int = Field(default=5, ge=0, le=20)
    first_wait_s: float = Field(default=2.0, ge=0)

    @property
    def limits_names(self) -> bool:
        return bool(self.names) or "networks" in self.model_fields_set

    @property
    def limits_distance(self) -> bool:
        return not self.names and bool(
            {"min_distance_deg", "max_distance_deg"} & self.model_fields_set
        )

    def admits_name(self, name: str) -> bool:
        """Whether the settings allow a station at hand. Defaults exclude nothing."""
        patterns = [normal_station_name(wanted) for wanted in self.names] or [
            # Only the data centre knows the members of a virtual network, such as _GSN.
            "*" if code.startswith("_") else f"{code.strip().upper()}_*"
            for codes in self.networks
            for code in codes.split(",")
        ]
        return not self.limits_names or any(fnmatchcase(name.upper(), p) for p in patterns)

    def admits_distance(self, distance_deg: float, slack_deg: float = 0.0) -> bool:
        """Likewise for a station's distance, which may be off by `slack_deg`."""
        given = self.model_fields_set
        nearest = self.min_distance_deg if "min_distance_deg" in given else 0
        farthest = self.max_distance_deg if "max_distance_deg" in given else 180
        return nearest - slack_deg <= distance_deg <= farthest + slack_deg


class LeaveOut(Settings):
    """Names, or patterns such as YS_*, in either case."""

    events: Words = ()
    stations: Words = ()

    def names_event(self, name: str) -> bool:
        return any(_is_event(name, pattern) for pattern in self.events)

    def names_station(self, name: str) -> bool:
        return any(_is_station(name, pattern) for pattern in self.stations)

    def unmatched(self, events: Collection[str], stations: Collection[str]) -> list[str]:
        """The entries that name none of these."""
        return [
            *(one for one in self.events if not any(_is_event(name, one) for name in events)),
            *(one for one in self.stations if not any(_is_station(name, one) for name in stations)),
        ]


def _is_event(name: str, pattern: str) -> bool:
    """A catalogue's name may be given without its first letter."""
    name, pattern = name.lower(), pattern.strip().lower()
    spellings = (name, name[1:]) if re.fullmatch(r"[a-z]\d{6,}[a-z]", name) else (name,)
    return bool(name) and (pattern in spellings or fnmatchcase(name, pattern))


def _is_station(name: str, pattern: str) -> bool:
    name, pattern = normal_station_name(name), normal_station_name(pattern)
    return bool(name) and (name == pattern or fnmatchcase(name, pattern))
