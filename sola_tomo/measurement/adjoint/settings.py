"""The choices that define a misfit. docs/measure_adj.md gives measure_adj's name for each."""

import math
from typing import Literal

from pydantic import Field, field_validator

from sola_tomo.settings import Settings

Taper = Literal["cos_p10", "hann", "hamming", "cos"]


class MisfitSettings(Settings):
    periods_s: tuple[float, float] | None = None
    bandpass: bool = False
    delay_limits_s: tuple[float, float] = (-math.inf, math.inf)
    log_amplitude_limits: tuple[float, float] = (-math.inf, math.inf)
    min_correlation: float = Field(default=0.0, ge=-1, le=1)
    errors: Literal["none", "correlation", "jackknife"] = "correlation"
    min_delay_sigma_s: float = Field(default=1.0, ge=0)
    min_log_amplitude_sigma: float = Field(default=0.5, ge=0)
    water_level: float = Field(default=0.02, ge=0, lt=1)
    time_bandwidth: float = Field(default=2.5, ge=0.5, le=50)
    period_over_delay: float = Field(default=2.0, ge=0)
    period_over_error: float = Field(default=2.5, ge=0)
    max_delay_ratio: float = Field(default=3.5, ge=0)
    min_cycles: float = Field(default=1.5, ge=0)

    @field_validator("periods_s")
    @classmethod
    def _is_a_band(cls, periods_s: tuple[float, float] | None) -> tuple[float, float] | None:
        if periods_s is not None and not 0 < periods_s[0] < periods_s[1]:
            raise ValueError("the short period must lie between 0 and the long one")
        return periods_s

    @field_validator("delay_limits_s", "log_amplitude_limits")
    @classmethod
    def _is_a_range(cls, limits: tuple[float, float]) -> tuple[float, float]:
        if limits[0] > limits[1]:
            raise ValueError("the lower limit must come first")
        return limits

    @property
    def tapers(self) -> int:
        return int(2 * self.time_bandwidth)

    @property
    def band_hz(self) -> tuple[float, float]:
        if self.periods_s is None:
            return 0.0, math.inf
        return 1 / self.periods_s[1], 1 / self.periods_s[0]
