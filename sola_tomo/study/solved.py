"""What can be asked of a solved study: its model, resolving kernels, comparisons and tests."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from sola_tomo.arguments import public
from sola_tomo.arrays import Floats
from sola_tomo.data.netcdf import on_grid, per_copy, read_netcdf
from sola_tomo.errors import InputError, file_error
from sola_tomo.geometry import check_position
from sola_tomo.inversion.comparison import describe_comparison
from sola_tomo.inversion.fields import Changes
from sola_tomo.inversion.residuals import group_residuals, residual_rows
from sola_tomo.inversion.split import SplitBy
from sola_tomo.kernels.factored import FactoredMatrix
from sola_tomo.parameterizations.grid import Grid
from sola_tomo.progress import log
from sola_tomo.sola.solution import Solution
from sola_tomo.study.answers import Answers
from sola_tomo.study.combination import combinations, weights_in_cells
from sola_tomo.study.folder import Study
from sola_tomo.study.other_models import Model, polarised
from sola_tomo.study.physics import split_into_parts
from sola_tomo.study.store.snapshot import Snapshot, open_snapshot

_MOSTLY = 0.9
_MOST_AVERAGES = 200  # each takes several vectors of the size of the model


@public
@dataclass(frozen=True, eq=False)
class SolvedStudy:
    """One parameter of a study, as `open_study` returns it.

    Arrays hold relative changes as fractions, in the order of `grid`. Datasets are in percent.

    Attributes
    ----------
    parameter : str
        "vsv" or "vsh", or in a joint study also "vs" or "xi".
    grid : Grid
        The cells.
    delays : pandas.DataFrame
        The rows that were inverted: those of the parameter's wave, or of both in a joint study.
    sensitivity : FactoredMatrix
        G in s, with a row for each of them. In a joint study it is that of a change of xi for
        "xi", and otherwise of vsv and vsh alike.
    solution : Solution
        With a target for each cell of the grid. Its sigma is that of the whole error budget.

    Examples
    --------
    A study of only two delays. The notebook in examples/ explores a real one.

    >>> import pathlib, tempfile
    >>> import sola_tomo as st
    >>> folder = pathlib.Path(tempfile.mkdtemp())
    >>> (folder / "inputs").mkdir()
    >>> _ = (folder / "inputs" / "ffswk_sola_params.yaml").write_text(
    ...     "{basename: two, delays: delays.csv, crust: none, grid: {spacing_deg: 30}}"
    ... )
    >>> _ = (folder / "delays.csv").write_text(
    ...     "src_lat,src_lon,rec_lat,rec_lon,wave,period_s,c_ref_km_s,delay_s,sigma_s\\n"
    ...     "0,0,10,60,rayleigh,100,4.09,3,1\\n"
    ...     "40,20,-30,40,rayleigh,100,4.09,-2,1\\n"
    ... )
    >>> study = st.open_study(folder, jobs=1)
    >>> study.model["dlnvsv"].dims, study.model["dlnvsv"].attrs["units"]
    (('depth', 'latitude', 'longitude'), '%')
    >>> kernels = study.kernels(study.target_at(5, 30, 150))
    >>> round(float((kernels["resolving_kernel"] * kernels["volume"]).sum()), 2)
    1.0
    """

    parameter: str
    grid: Grid
    delays: pd.DataFrame
    sensitivity: FactoredMatrix
    solution: Solution
    _answers: Answers

    def __repr__(self) -> str:
        grid, periods_s = self.grid, self.delays["period_s"]
        sigma = self.solution.sigma[self._answers.localised[self.parameter]]
        median = f", with a median sigma of {100 * np.median(sigma):.2g} %" if sigma.size else ""
        return (
            f"SolvedStudy of {self.parameter}, with eta {self.solution.eta:g}\n"
            f"  {len(self.delays):,} delays, at {periods_s.min():g} to {periods_s.max():g} s\n"
            f"  {grid.layer_count} layers of {grid.cell_count:,} cells, "
            f"from {grid.depth_edges_km[0]:g} to {grid.depth_edges_km[-1]:g} km\n"
            f"  {sigma.size:,} localised averages{median}"
        )

    @cached_property
    def model(self) -> xr.Dataset:
        """The study's model file, with all its parameters, on depth, latitude and longitude."""
        return read_netcdf(self._answers.study.model_path, "model")

    @cached_property
    def trade_off(self) -> pd.DataFrame:
        """The mean `sigma_percent` and `misfit` of well-resolved targets, against `eta`."""
        path = self._answers.study.output(f"{self.parameter}_tradeoff.csv")
        try:
            return pd.read_csv(path, dtype=float)[["eta", "sigma_percent", "misfit"]]
        except (OSError, ValueError, KeyError):
            raise file_error(path, None, "is damaged or missing. Run `sola-tomo invert`.") from None

    @cached_property
    def noise(self) -> pd.DataFrame | None:
        """The noise model, with a row for each period, or None if errors were taken as stated."""
        noise = self._snapshot.noise
        return None if noise.kind == "stated" else noise.table()

    @cached_property
    def fit(self) -> pd.DataFrame:
        """By period: the RMS in s of the delays, of a damped fit's residuals, and of the errors."""
        return self._answers.fit()

    @cached_property
    def residuals(self) -> pd.DataFrame:
        """For each delay: that fit's `predicted_s`, and `residual_s`, positive when it is late."""
        return residual_rows(self.delays, self._answers.residual_s, self._snapshot.errors.sigma_s)

    @cached_property
    def residuals_by_event(self) -> pd.DataFrame:
        """Each event's mean residual, its error and scatter in s, and whether it stands out."""
        return group_residuals(self.residuals).by_event

    @cached_property
    def residuals_by_station(self) -> pd.DataFrame:
        """Each station's mean residual, its error and scatter in s, and whether it stands out."""
        return group_residuals(self.residuals).by_station

    def target_at(self, latitude_deg: float, longitude_deg: float, depth_km: float) -> int:
        """The number of the cell, and so of the target, that holds a point.

        Parameters
        ----------
        latitude_deg, longitude_deg : float
            Degrees north and east.
        depth_km : float
            In km below sea level.

        Returns
        -------
        int
            An index into the arrays of `solution`.
        """
        check_position(latitude_deg, longitude_deg)
        cell, edges = int(self.grid.locate(latitude_deg, longitude_deg)), self.grid.depth_edges_km
        if cell < 0 or not edges[0] <= depth_km <= edges[-1]:
            raise InputError(
                f"{latitude_deg:g} N, {longitude_deg:g} E, {depth_km:g} km is outside the grid, "
                f"which reaches from {edges[0]:g} to {edges[-1]:g} km. Choose a point inside."
            )
        layer = int(np.searchsorted(edges[1:-1], depth_km, side="right"))
        return layer * self.grid.cell_count + cell

    def kernels(self, target: int) -> xr.Dataset:
        """A target and its resolving kernel, with the volumes over which each sums to 1.

        Parameters
        ----------
        target : int
            A cell's number, as from `target_at`.

        Returns
        -------
        xarray.Dataset
            `resolving_kernel` and `target_kernel` per km3, and `volume`. A joint study adds
            `crosstalk_kernel`, the part in the other parameter, which sums to 0. The attributes
            hold the average and its sigma in percent; a cell in the crust has none.
        """
        grid, solution = self.grid, self._answers.solutions[self.parameter]
        kernels = self._kernels_on_grid(*solution.kernels_in_fields(target))
        layer, cell = divmod(target, grid.cell_count)
        percent = 100 if self._in_mantle[target] else np.nan
        facts = {
            "target_latitude": grid.latitude_deg[cell],
            "target_longitude": grid.longitude_deg[cell],
            "target_depth_km": grid.depth_km[layer],
            "estimate_percent": percent * solution.estimate[target],
            "sigma_percent": percent * solution.sigma[target],
            "misfit": solution.misfit[target],
        }
        return kernels.assign_attrs(facts)

    def combine(self, weights: xr.DataArray) -> xr.Dataset:
        """The sum of the averages times their weights, with its exact sigma and its kernel.

        Neighbouring averages share their errors, so this sigma cannot be found from theirs. It
        takes one solve, as `kernels` does.

        Parameters
        ----------
        weights : xarray.DataArray
            On the depths, latitudes and longitudes of `model`, or on some of them. NaN counts as 0.
            They are used as given: those of a mean sum to 1, and those of a difference to 0.

        Returns
        -------
        xarray.Dataset
            As from `kernels`, with kernels that integrate to the sum of the weights. The attributes
            are `estimate_percent`, `sigma_percent`, its parts such as `sigma_data_percent`, the
            kernel's `misfit`, and `localised_share`, the weights' share on localised averages.
        """
        answers, in_cells = self._answers, self._weights(weights)
        (target,), (kernel,), covariances = combinations(answers, self.parameter, [in_cells])
        localised = np.average(answers.localised[self.parameter], weights=np.abs(in_cells))
        if localised < _MOSTLY:
            log.warning(
                "%.0f %% of the weight is on averages that are not localised. Look at the kernel "
                "to see what the result really averages.",
                100 * (1 - localised),
            )
        variances = {f"_{name}": float(one[0, 0]) for name, one in covariances.items()}
        variances = {"": sum(variances.values()), **variances}
        volumes = self.grid.volumes_km3
        return self._kernels_on_grid(target, kernel).assign_attrs(
            estimate_percent=100 * float(in_cells @ self.solution.estimate),
            **{f"sigma{end}_percent": 100 * one**0.5 for end, one in variances.items()},
            misfit=float(np.sum((kernel - target) ** 2 @ volumes) / np.sum(target**2 @ volumes)),
            localised_share=float(localised),
        )

    def covariance(self, averages: Iterable[int | xr.DataArray]) -> Floats:
        """The exact covariance of a few averages, from all the errors in the budget.

        Parameters
        ----------
        averages : list of int or xarray.DataArray
            Each is a cell's number, as from `target_at`, or weights as for `combine`.

        Returns
        -------
        numpy.ndarray
            In percent squared, with a row and a column for each.
        """
        if not 0 < len(averages := list(averages)) <= _MOST_AVERAGES:
            raise InputError(f"give 1 to {_MOST_AVERAGES} `averages`, not {len(averages)}.")
        weights = [self._weights(one) for one in averages]
        return 100**2 * np.sum(
            list(combinations(self._answers, self.parameter, weights).covariances.values()), axis=0
        )

    def compare(
        self,
        model: Model,
        variable: str | None = None,
        *,
        units: str | None = None,
        without_mean: bool = False,
    ) -> xr.Dataset:
        """Pass another model through the resolving kernels, and see where the data reject it.

        Parameters
        ----------
        model : path, xarray object, array or dict
            An EMC netCDF file or an xarray object that gives vsv and vsh, vs and xi, or one
            velocity. Or an array of this parameter's relative change in each cell, or a
            dictionary of such arrays for "vsv" and "vsh".
        variable : str, optional
            The one variable to read. By default they are found by their names.
        units : str, optional
            Replaces the model's own: "%", "1", "km/s" or "m/s". Arrays are fractions by default.
        without_mean : bool
            Take each depth's mean over the localised averages off both models. Sigma stays that of
            each average, and so is too large where most of it is common to the whole depth.

        Returns
        -------
        xarray.Dataset
            For vsv: `dlnvsv`, `dlnvsv_input` and `dlnvsv_filtered` in percent;
            `dlnvsv_significance`, the first minus the third in sigmas; and the flags
            `dlnvsv_rejected` and `dlnvsv_localised`. By depth, over the localised averages:
            `dlnvsv_correlation` of the first with the third, `dlnvsv_mean_difference`,
            `dlnvsv_rms_sigmas`, and `dlnvsv_rejected_share`, the share beyond two sigmas.
        """
        other = self._polarised(model, variable, units)
        return self._against(other, self.solution.estimate, without_mean=without_mean)

    def synthetic_test(
        self, model: Model, variable: str | None = None, seed: int = 0, *, units: str | None = None
    ) -> xr.Dataset:
        """Invert a known model's delays on the study's paths, with every error of the budget.

        Parameters
        ----------
        model, variable, units
            As for `compare`.
        seed : int
            Of the random errors.

        Returns
        -------
        xarray.Dataset
            As from `compare`, with the estimate from those delays.
        """
        values = self._polarised(model, variable, units)
        return self._against(values, self._answers.synthetic(values, seed)[self.parameter])

    def split_test(self, seed: int = 0, by: SplitBy = "auto") -> xr.Dataset:
        """Invert two halves of the delays, to see whether they agree within their errors.

        Parameters
        ----------
        seed : int
            Of the division into halves.
        by : {"auto", "sources", "stations"}
            The halves share no "sources" or no "stations". "auto" takes stations for tables of
            station pairs.

        Returns
        -------
        xarray.Dataset
            For vsv: `dlnvsv_first` and `dlnvsv_second` in percent, their difference in sigmas as
            `dlnvsv_significance`, and its RMS at each depth as `dlnvsv_rms_sigmas`. That is 1 if
            the errors of the data are right, or by chance between `dlnvsv_rms_sigmas_low` and
            `dlnvsv_rms_sigmas_high`.
        """
        return self._answers.split_test(seed, by)[self.parameter]

    @property
    def _snapshot(self) -> Snapshot:
        return self._answers.snapshot

    @property
    def _in_mantle(self) -> np.ndarray:
        return self._answers.physics.kernels[0].mantle_share.ravel() > 0

    def _weights(self, weights: int | xr.DataArray) -> Floats:
        estimated = self._answers.estimated[self.parameter]
        if isinstance(weights, xr.DataArray):
            return weights_in_cells(weights, self.grid, estimated)
        if not estimated[target := self.solution._checked(weights)]:
            raise InputError(
                f"cell {target} has no average. Choose one that `model` has a value for."
            )
        return np.eye(1, len(estimated), target)[0]

    def _kernels_on_grid(self, target: Floats, kernel: Floats) -> xr.Dataset:
        """From a target and its resolving kernel as (fields, cells)."""
        grid, volumes_km3 = self.grid, self.grid.volumes_km3
        _, own, others = self.solution._quantity
        kernels = {"resolving": own @ kernel, "target": own @ target}
        for number, other in enumerate(others, 1):
            kernels[f"crosstalk{number if number > 1 else ''}"] = other @ kernel
        variables = {
            f"{name}_kernel": on_grid(grid, values / volumes_km3.max(), f"{name} kernel", "km-3")
            for name, values in kernels.items()
        }
        volume = on_grid(grid, per_copy(grid, volumes_km3), "volume", "km3")
        return xr.Dataset(variables | {"volume": volume})

    def _polarised(self, model: Model, variable: str | None, units: str | None) -> Changes:
        reference, sought = self._snapshot.reference, self._answers.fields.sought
        more = [field.name for field in sought[1:] if not field.of_model]
        local = self._answers.physics.kernels[0].local_reference
        return polarised(self.grid, reference, self.parameter, model, variable, units, more, local)

    def _against(
        self, model: Changes, estimate: Floats, *, without_mean: bool = False
    ) -> xr.Dataset:
        answers, name = self._answers, self.parameter
        is_limited = answers.fields.field_of(name).reached
        shown = answers.estimated[name] if is_limited else self._in_mantle
        both = np.where(shown, [estimate, answers.filtered(model)[name]], np.nan)
        models = np.array([*both, answers.in_cells(model)[name]])
        return describe_comparison(
            name, models, self.solution.sigma, answers.localised[name], self.grid, without_mean
        )


def solved_from(study: Study, snapshots: Sequence[Snapshot]) -> list[SolvedStudy]:
    """Each parameter of these solutions."""
    return _parameters(Answers.of(study, snapshot) for snapshot in snapshots)


def open_solved(study: Study, delays: pd.DataFrame) -> list[SolvedStudy]:
    """Each parameter of a study that has just been brought up to date."""
    parts = split_into_parts(study.config, delays)
    for part in parts.keys() - study.opened.keys():
        study.opened[part] = Answers.of(study, open_snapshot(study, part))
    return _parameters(study.opened[part] for part in parts)


def _parameters(parts: Iterable[Answers]) -> list[SolvedStudy]:
    return [
        SolvedStudy(
            name, one.snapshot.grid, one.snapshot.rows, one.fields.field_of(name).matrix, found, one
        )
        for one in parts
        for name, found in one.solutions.items()
    ]
