"""The settings of a study. docs/configuration.md explains each."""

import math
from typing import Annotated, Any, Literal, Self, cast

from pydantic import Field, PositiveFloat, ValidationInfo, field_validator, model_validator

from sola_tomo.crust.columns import CRUSTAL_Q_MU
from sola_tomo.data.selection import EventSelection, LeaveOut, StationSelection
from sola_tomo.data.table_settings import DelayTables
from sola_tomo.data.units import RecordUnits
from sola_tomo.inversion.targets import Shape
from sola_tomo.kernels.sensitivity import KernelSettings
from sola_tomo.measurement.settings import MeasurementSettings
from sola_tomo.normal_modes.core import SurfaceWave
from sola_tomo.parameterizations.grid import WHOLE_EARTH, Grid, layer_edges_km
from sola_tomo.settings import ONE_OR_MANY, Settings, Words
from sola_tomo.sola.planning import SolverSettings
from sola_tomo.storage import file_name

MEASURED_PERIODS_S = (40.0, 60.0, 80.0, 100.0)
MOST_PERIODS = 200
_MEASURABLE_S = (15, 400)
_MOST_LAYERS = 500

Length = Annotated[float, Field(ge=10, le=10_000)]
Place = tuple[Annotated[float, Field(ge=-90, le=90)], float]


class GridSettings(Settings):
    spacing_deg: float = Field(default=2.0, gt=0, le=90)
    top_km: float = Field(default=25.0, ge=0)
    bottom_km: float = 600.0
    thickness_km: float = Field(default=25.0, gt=0)
    depth_edges_km: tuple[float, ...] | None = Field(default=None, max_length=_MOST_LAYERS + 1)
    equal_area: bool = False
    region_deg: tuple[float, float, float, float] = WHOLE_EARTH
    max_outside: float | None = Field(default=None, ge=0, le=1)

    @model_validator(mode="before")
    @classmethod
    def _whole_earth_has_no_outside(cls, given: Any) -> Any:
        """There the limit has no effect, and keeps the value that stored studies have."""
        is_global = isinstance(given, dict) and "region_deg" not in given
        return {"max_outside": 0.05, **given} if is_global else given

    @model_validator(mode="after")
    def _makes_a_grid(self) -> Self:
        if not 0 < (self.bottom_km - self.top_km) / self.thickness_km <= _MOST_LAYERS:
            raise ValueError(f"bottom_km must lie 1 to {_MOST_LAYERS} layers below top_km")
        self.build()
        return self

    def build(self) -> Grid:
        edges = self.depth_edges_km or layer_edges_km(
            self.top_km, self.bottom_km, self.thickness_km
        )
        make = Grid.equal_area if self.equal_area else Grid.regular
        return make(self.spacing_deg, edges, self.region_deg)


class TargetSettings(Settings):
    shape: Shape = "gaussian"
    radius_km: float | None = Field(default=None, gt=0, le=10_000)
    half_height_km: float | None = Field(default=None, gt=0)


class StudyKernelSettings(KernelSettings):
    vp_to_vs: float = Field(default=0.55, ge=-5, le=5)
    depth: Literal["local", "reference"] = "local"
    include_crust: bool = False
    period_step: float = Field(default=0.35, ge=0, le=1)


class ErrorSettings(Settings):
    model: Literal["estimated", "stated"] = "estimated"
    moho_percent: float = Field(default=12.0, ge=0, le=100)
    moho_length_km: Length | Literal["auto"] = "auto"
    leakage_percent: float = Field(default=0.5, ge=0, le=10)
    leakage_length_km: Length = 1000.0
    leakage_height_km: float = Field(default=100.0, ge=1, le=10_000)
    method_percent: Annotated[float, Field(ge=0, le=10)] | Literal["auto"] = "auto"


class AnisotropySettings(Settings):
    joint: bool = True
    expected_rms_percent: PositiveFloat = 1.0
    azimuthal: bool = False
    azimuthal_rms_percent: float = Field(default=1.2, ge=0, le=50)

    @model_validator(mode="after")
    def _is_expected_if_sought(self) -> Self:
        if self.azimuthal and not self.azimuthal_rms_percent:
            raise ValueError("to solve for azimuthal anisotropy, expect an azimuthal_rms_percent")
        return self


class FigureSettings(Settings):
    depths_km: Annotated[tuple[float, ...], ONE_OR_MANY] = Field(default=(), max_length=12)
    centre_longitude_deg: float | None = None
    region_deg: tuple[float, float, float, float] | None = None
    sections: tuple[tuple[Place, Place], ...] = ()
    kernel_at: tuple[Annotated[float, Field(ge=-90, le=90)], float, float] | None = None
    compare_with: str | None = None
    paths: bool = False
    km_s: bool | None = None
    only: Words = ()
    colour_limits: dict[str, PositiveFloat | tuple[float, float]] = Field(default_factory=dict)

    @field_validator("colour_limits")
    @classmethod
    def _limits_ascend(cls, limits: dict[str, Any]) -> dict[str, Any]:
        for name, ends in limits.items():
            low, high = ends if isinstance(ends, tuple) else (0, ends)
            if not -math.inf < low < high < math.inf:
                raise ValueError(f"give {name} one size, or a lower and then a higher limit")
        return limits

    @model_validator(mode="after")
    def _has_a_region(self) -> Self:
        Grid.regular(180, region_deg=self.region_deg or WHOLE_EARTH)
        return self


class Metadata(Settings):
    """Attributes of the model file, under the names that EarthScope's EMC gives them."""

    title: str = ""
    summary: str = ""
    author_name: str = ""
    author_institution: str = ""
    author_email: str = ""
    reference: str = ""
    reference_pid: str = ""
    repository_pid: str = ""
    data_revision: str = "r0.0"
    year: int | None = None


class Config(Settings):
    basename: str
    reference_model: str = "prem"
    crust: str = "crust1.0"
    starting_model: str | None = None
    moho: str | None = None
    start_smoothing_km: float = Field(default=0.0, ge=0, le=1000)
    iterations: Annotated[int, Field(ge=0, le=100)] | Literal["auto"] = "auto"
    crust_q_mu: float = Field(default=CRUSTAL_Q_MU, ge=2)
    crust_route: Literal["local_modes", "path_average"] = "local_modes"
    source_crust: bool = True
    ellipticity: bool = True
    waves: Annotated[tuple[SurfaceWave, ...], ONE_OR_MANY] = ()
    overtones: Annotated[tuple[Annotated[int, Field(ge=0)], ...], ONE_OR_MANY] = ()
    periods_s: Annotated[tuple[PositiveFloat, ...], ONE_OR_MANY] = Field(
        default=(), max_length=MOST_PERIODS
    )
    waveforms: Words = ()
    record_units: RecordUnits | None = None
    delays: DelayTables = ()
    events: EventSelection | None = None
    stations: StationSelection = StationSelection()
    leave_out: LeaveOut = LeaveOut()
    measurement: MeasurementSettings = MeasurementSettings()
    missing_sigma_s: PositiveFloat | None = None
    outlier_sigmas: float = Field(default=5.0, ge=0)
    grid: GridSettings = GridSettings()
    kernels: StudyKernelSettings = StudyKernelSettings()
    errors: ErrorSettings = ErrorSettings()
    anisotropy: AnisotropySettings = AnisotropySettings()
    targets: TargetSettings = TargetSettings()
    eta: float | Literal["auto"] = "auto"
    expected_rms_percent: PositiveFloat = Field(default=cast(float, None), validate_default=True)
    solver: SolverSettings = SolverSettings()
    figures: FigureSettings = FigureSettings()
    metadata: Metadata = Metadata()

    @field_validator("basename")
    @classmethod
    def _is_a_file_name(cls, name: str) -> str:
        if file_name(name) != name:
            raise ValueError("it names files, so use up to 100 letters, digits, '_', '-' and '.'")
        return name

    @field_validator("eta", mode="before")
    @classmethod
    def _auto_or_positive(cls, eta: Any) -> Any:
        try:
            if eta == "auto" or 0 < float(eta) < 1e100:
                return eta
        except (TypeError, ValueError):
            pass
        raise ValueError("write auto or a number above 0")

    @field_validator("expected_rms_percent", mode="before")
    @classmethod
    def _suits_the_fields(cls, size: Any, info: ValidationInfo) -> Any:
        """Velocity anomalies beyond the expected size pass for azimuthal anisotropy."""
        if size is not None:
            return size
        return 2.5 if info.data.get("anisotropy", AnisotropySettings()).azimuthal else 1.0

    @field_validator("waves", "periods_s", "overtones")
    @classmethod
    def _each_once(cls, values: tuple[Any, ...]) -> tuple[Any, ...]:
        return tuple(dict.fromkeys(values))

    @model_validator(mode="after")
    def _can_be_measured(self) -> Self:
        low, high = _MEASURABLE_S
        if (self.waveforms or not self.delays) and not all(
            low <= t <= high for t in self.periods_s
        ):
            raise ValueError(f"periods_s: records are measured from {low} to {high} s")
        return self

    @model_validator(mode="after")
    def _figures_lie_in_the_grid(self) -> Self:
        edges_km, figures = self.grid.build().depth_edges_km, self.figures
        for depth_km in (*figures.depths_km, *(figures.kernel_at or ())[2:]):
            if not edges_km[0] <= depth_km <= edges_km[-1]:
                raise ValueError(
                    f"figures: {depth_km:g} km is outside the grid. "
                    f"Choose from {edges_km[0]:g} to {edges_km[-1]:g} km"
                )
        return self

    @property
    def measured_waves(self) -> tuple[SurfaceWave, ...]:
        return self.waves or ("rayleigh",)

    @property
    def measured_periods_s(self) -> tuple[float, ...]:
        return tuple(sorted(self.periods_s)) or MEASURED_PERIODS_S
