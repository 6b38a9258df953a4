"""What the maps of a study share: the view, the depths, and one colour scale for each quantity."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from sola_tomo.data.delays import distinct_paths, path_ends
from sola_tomo.data.netcdf import read_netcdf
from sola_tomo.geometry import geographic_position_deg
from sola_tomo.graphics.basemap import MapView
from sola_tomo.graphics.panels import Limits, Panel, limits_in_view, places_in
from sola_tomo.graphics.sampling import values_at
from sola_tomo.graphics.style import Scale
from sola_tomo.inversion.fields import variable_of
from sola_tomo.study.folder import Study
from sola_tomo.study.stages.invert import MODEL_KIND

# Draws one figure of the report on an empty Figure, and returns its caption.
Plate = Callable[[Figure], str]


class _Words(dict[str, str]):
    """By parameter. One that is not listed gets the `otherwise`, with its name for {}."""

    def __init__(self, otherwise: str, **words: str) -> None:
        super().__init__(words)
        self._otherwise = otherwise

    def __missing__(self, name: str) -> str:
        return self._otherwise.format(name)


# Each parameter in running text, and what it is.
NAMES = _Words("{}", vs="Vs", xi="ξ", vsv="Vsv", vsh="Vsh", gc="Gc / L", gs="Gs / L")
MEANINGS = _Words(
    "the field dln{} of the model file",
    vs="the Voigt average of shear velocity",
    xi="the radial anisotropy (Vsh / Vsv)²",
    vsv="the velocity of vertically polarised shear waves",
    vsh="the velocity of horizontally polarised shear waves",
    gc="the azimuthal anisotropy that is fast from north to south",
    gs="the azimuthal anisotropy that is fast from northeast to southwest",
)
_USUAL_DEPTHS_KM = (100, 200, 300)
_LEAST_SHOWN = 0.05  # of the localised averages in the best layer
_SCALES: dict[str, Scale] = {"": "anomaly", "_depth_shift": "kernel"}
_KINDS = {"xi": "radial", "gc": "azimuthal", "gs": "azimuthal"}  # the others are velocities
_IN_PERCENT = ("", "_sigma", "_total_sigma")
# The endings of the variables whose maps take `limits`.
MAPPED = (*_IN_PERCENT, "_lateral_resolution", "_vertical_resolution", "_depth_shift", "_crosstalk")


def parameters_of(model: xr.Dataset) -> list[str]:
    flags = [str(name) for name in model.data_vars if str(name).endswith("_localised")]
    return [name.removeprefix("dln").removesuffix("_localised") for name in flags]


def other_field(model: xr.Dataset, name: str) -> str:
    """The first of the fields with which a field has cross-talk."""
    return next(other for other in parameters_of(model) if other != name)


def budget_of(model: xr.Dataset, name: str) -> tuple[str, ...]:
    """The endings of a parameter's sigma and of its parts."""
    endings = (str(key).removeprefix(f"{variable_of(name)}_") for key in model.data_vars)
    return tuple(ending for ending in endings if ending.startswith("sigma"))


def reaches_crust(estimate: xr.DataArray) -> bool:
    """Whether some cells have no average, though others below them have one."""
    missing = estimate.isnull()
    return bool((missing & ~missing.all("depth")).any())


def grey_meaning(estimate: xr.DataArray, usual: str = "Not localised") -> str:
    """What the grey on a map of local averages stands for."""
    return f"{usual}, or in the crust" if reaches_crust(estimate) else usual


def _centre_longitude_deg(paths: pd.DataFrame) -> float:
    """The paths' side of the Earth, or else the Pacific, but with room around the busiest station.

    The larger its share of the paths, the nearer to the middle it must be.
    """
    middle, centre_deg = np.mean(np.add(*path_ends(paths)), axis=0) / 2, 180.0
    if np.hypot(*middle[:2]) > 0.3:
        centre_deg = round(float(geographic_position_deg(middle)[1]), -1)
    shares = paths.value_counts(["rec_lat", "rec_lon"], normalize=True)
    east_deg = (shares.index[0][1] - centre_deg + 180) % 360 - 180
    reach_deg = max(160 - 200 * shares.iloc[0], 60)
    return centre_deg + round(east_deg - float(np.clip(east_deg, -reach_deg, reach_deg)), -1)


class Atlas:
    """Files are read only when they are needed. A comparison needs none."""

    def __init__(self, study: Study, delays: pd.DataFrame) -> None:
        self.study, self.delays, self.paths = study, delays, distinct_paths(delays)[0]
        self._own = replace(study, answers=None) if study.answers else study  # whose files stay
        settings = study.config.figures
        region_deg = settings.region_deg or study.config.grid.region_deg
        centre_deg = settings.centre_longitude_deg
        if centre_deg is None and region_deg[2] < 0 < region_deg[3]:
            centre_deg = _centre_longitude_deg(self.paths)
        self.view = MapView(region_deg, centre_deg)

    @cached_property
    def model(self) -> xr.Dataset:
        return read_netcdf(self._own.model_path, MODEL_KIND)

    @property
    def start_name(self) -> str:
        """What the model's changes count from."""
        return str(self.model.attrs.get("changes_count_from") or self.study.reference.name)

    def shows_km_s(self, name: str) -> bool:
        """Whether a parameter is drawn as a velocity too, as by default in a study of the crust."""
        config = self.study.config
        wanted = (
            config.kernels.include_crust if config.figures.km_s is None else config.figures.km_s
        )
        return wanted and name in self.model and name not in _KINDS

    @cached_property
    def table(self) -> pd.DataFrame:
        """The delay table, with its rejected rows too."""
        return self._own.read_table()

    @cached_property
    def depths_of(self) -> dict[str, list[float]]:
        """The depths at which each parameter of the model is mapped, in km."""
        names = parameters_of(self.model)
        return {
            name: self.depths_km(self.model[f"{variable_of(name)}_localised"]) for name in names
        }

    def depths_km(self, localised: xr.DataArray) -> list[float]:
        """The middles of the layers to map. By default, those that have something to show."""
        grid, wanted = self.study.grid, self.study.config.figures.depths_km
        layers = np.unique(
            np.searchsorted(grid.depth_edges_km[1:-1], wanted or _USUAL_DEPTHS_KM, side="right")
        )
        counts = np.nansum(values_at(localised, *places_in(self.view)), axis=1)
        showing = np.sum(counts[layers] >= _LEAST_SHOWN * counts.max())
        if not wanted and counts.any() and showing < len(_USUAL_DEPTHS_KM):
            layers = np.unique(np.searchsorted(np.cumsum(counts) / counts.sum(), [0.2, 0.5, 0.8]))
        return grid.depth_km[layers].tolist()

    def chosen_limits(
        self, variable: str, scale: Scale = "anomaly", middle: float = 0
    ) -> Limits | None:
        """Those of figures.colour_limits. One size counts from `middle`, both ways if it can."""
        ends = self.study.config.figures.colour_limits.get(variable)
        if ends is None or isinstance(ends, tuple):
            return ends
        return middle - ends * (scale != "positive"), middle + ends

    def limits(self, parameter: str, ending: str = "") -> Limits:
        """From the localised cells of all maps of a quantity. Velocities share their scales."""
        scale = _SCALES.get(ending, "positive")
        if chosen := self.chosen_limits(f"{variable_of(parameter)}{ending}", scale):
            return chosen
        fields = [
            self.model[f"{variable_of(name)}{ending}"]
            .where(self.model[f"{variable_of(name)}_localised"] > 0)
            .sel(depth=depths_km)
            for name, depths_km in self.depths_of.items()
            if f"{variable_of(name)}{ending}" in self.model
            and (ending not in _IN_PERCENT or _KINDS.get(name) == _KINDS.get(parameter))
        ]
        return limits_in_view(fields, scale, self.view)

    def panel(self, parameter: str, ending: str, title: str) -> Panel:
        """The model's variable dlnPARAMETER + `ending`, where it is localised."""
        return Panel(
            self.model[f"{variable_of(parameter)}{ending}"],
            title,
            self.limits(parameter, ending),
            _SCALES.get(ending, "positive"),
            self.model[f"{variable_of(parameter)}_localised"],
        )
