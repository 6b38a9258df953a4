"""Which earthquakes and stations to fetch. docs/configuration.md explains each setting."""

from collections.abc import Sequence
from datetime import datetime
from typing import Self

from pydantic import Field, model_validator

from sola_tomo.data.events import Event, as_utc
from sola_tomo.parameterizations.grid import WHOLE_EARTH, Grid
from sola_tomo.settings import Settings, Words


class EventSelection(Settings):
    catalogue: str = "gcmt"
    names: Words = ()
    start: datetime | None = None
    end: datetime | None = None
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
