"""The choices that automatic measurement makes. docs/configuration.md explains each."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from sola_tomo.arrays import Floats
from sola_tomo.settings import Settings


class MeasurementSettings(Settings):
    time_bandwidth: float = Field(default=2.5, ge=1, le=10)
    tapers: int = Field(default=4, ge=2)
    window_periods: float = Field(default=6.0, ge=3)
    window_travel_share: float = Field(default=0.12, ge=0, le=1)
    highest_overtone: int = Field(default=5, ge=0, le=30)
    extra_sigma_s: float = Field(default=4.0, ge=0)
    expected_anomaly_percent: float = Field(default=1.3, gt=0)
    guide_model: str | None = None
    guide_maps: str | None = None
    min_distance_deg: float = Field(default=15.0, ge=1)
    max_distance_deg: float = Field(default=165.0, le=179)
    min_snr: float = Field(default=2.5, ge=0)
    min_coherence: float = Field(default=0.8, ge=0, le=1)
    max_amplitude_ratio: float = Field(default=2.5, gt=1)
    min_radiation: float = Field(default=0.2, ge=0)
    max_overtone_share: float = Field(default=0.6, ge=0)
    max_interference: float = Field(default=0.2, ge=0)

    @property
    def guides(self) -> dict[str, str]:
        """The files that are named to guide the count of cycles, by their settings."""
        named = {"guide_model": self.guide_model, "guide_maps": self.guide_maps}
        return {key: name for key, name in named.items() if name}

    def window_length_s(self, period_s: ArrayLike, travel_s: Floats) -> Floats:
        """Long enough for the tapers' band, and for a wave that comes early or late."""
        return np.multiply(self.window_periods, period_s) + self.window_travel_share * travel_s

    @model_validator(mode="after")
    def _tapers_fit_the_band(self) -> Self:
        if self.tapers > 2 * self.time_bandwidth:
            raise ValueError("tapers must be at most twice time_bandwidth")
        return self
