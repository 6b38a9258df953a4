"""The noise model of a study: the errors of any of its rows, and how it is stored and told."""

import json
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from sola_tomo.arrays import Floats, Integers
from sola_tomo.errors import InputError
from sola_tomo.inversion.noise.branch import BranchNoise, Layout, Series
from sola_tomo.inversion.noise.groups import table_names
from sola_tomo.inversion.noise.root import Root
from sola_tomo.inversion.noise.series import stated_series
from sola_tomo.inversion.noise.sharing import KNOWN_SHARINGS
from sola_tomo.inversion.noise.sizes import Size

FORMAT_VERSION = 2
# What a branch of format 1 lacks. Its weights held all the repeats of a path in one block.
_IMPLIED_IN_FORMAT_1: dict[str, Any] = {"curves_in_a_block": 2**31}
SHARES = ("source_share", "corridor_share", "station_share")


@dataclass(frozen=True, eq=False)
class RowErrors:
    """The errors of some rows of a delay table. Both matrices are None for independent errors."""

    sigma_s: Floats  # the whole standard deviation
    # For the weights: positive definite blocks, each within one path and branch. It leaves out what
    # different paths share. Its diagonal exceeds sigma_s^2 where a path is repeated many times.
    covariance: sparse.csr_array | None
    root: LinearOperator | None  # root @ root.T is the whole covariance, in s^2


@dataclass(frozen=True, eq=False, repr=False)
class NoiseModel:
    """Make one with `estimate_noise`, `stated_noise` or `NoiseModel.from_json`."""

    kind: Literal["estimated", "stated"]
    branches: list[BranchNoise]

    def __repr__(self) -> str:
        return self.summary()

    def errors(self, rows: pd.DataFrame) -> RowErrors:
        """The errors of any of the rows that the model was made from, in their order."""
        if self.kind == "stated":
            return RowErrors(rows["sigma_s"].to_numpy(dtype=float), None, None)
        count = len(rows)
        sigma_s, covariance, roots = np.empty(count), sparse.csr_array((count, count)), []
        for branch, members in self._members(rows):
            own = rows.iloc[members]
            layout = Layout.of(own, branch.series_of(own))
            sigma_s[members] = branch.sigma_s(own, layout)
            blocks = branch.blocks(layout, sigma_s[members])
            places = tuple(members.astype(np.int32)[index] for index in blocks.coords)
            covariance += sparse.csr_array((blocks.data, places), shape=(count, count))
            roots.append((members, branch.root(layout, sigma_s[members])))
        return RowErrors(sigma_s, covariance, Root(roots))

    def _members(self, rows: pd.DataFrame) -> list[tuple[BranchNoise, Integers]]:
        found, names = [], table_names(rows)
        for key, members in rows.groupby(["wave", "overtone"]).indices.items():
            choices = [one for one in self.branches if (one.wave, one.overtone) == key]
            if not choices:
                raise InputError(
                    f"the noise model has no {key[0]} waves of overtone {key[1]}. "
                    "Estimate it from a table that holds them."
                )
            last = {name for series in choices[-1].series for name in series.tables}
            in_last = names.iloc[members].isin(last).to_numpy() | (len(choices) == 1)
            found += [(choices[0], members[~in_last]), (choices[-1], members[in_last])]
        return [(branch, members) for branch, members in found if members.size]

    def table(self) -> pd.DataFrame:
        """One row for each wave, overtone and period, and for each large table of that period.

        Sigmas are root mean squares, and `sigma_doubt` is the relative standard error of a learned
        one. The next period is that of the same data set. The shares are the parts of the variance
        that a path has in common with others from its source, along its corridor, and to its
        station.
        """
        return pd.concat([branch_table(one) for one in self.branches], ignore_index=True).assign(
            **({"basis": "stated"} if self.kind == "stated" else {})
        )

    def summary(self) -> str:
        """A line of a few sentences for each branch."""
        if self.kind == "stated":
            return "Errors are the stated sigmas, taken to be independent."
        return "\n".join(_summary(branch) for branch in self.branches)

    def to_json(self) -> str:
        content = {"format_version": FORMAT_VERSION, **asdict(self)}
        return json.dumps(content, default=lambda array: array.tolist(), allow_nan=False)

    @classmethod
    def from_json(cls, text: str) -> Self:
        try:
            content = json.loads(text)
            if (version := content["format_version"]) <= FORMAT_VERSION:
                return cls(content["kind"], [_read_branch(one) for one in content["branches"]])
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise InputError("the noise model is damaged. Estimate it again.") from error
        raise InputError(
            f"the noise model has format {version}, and this sola-tomo reads {FORMAT_VERSION}. "
            "Update sola-tomo."
        )


def stated_noise(delays: pd.DataFrame) -> NoiseModel:
    """The model that takes `sigma_s` as it is given, and all errors as independent."""
    branches = []
    for (wave, overtone), rows in delays.groupby(["wave", "overtone"]):
        series = [replace(one, sigma_s=one.stated_sigma_s) for one in stated_series(rows)[0]]
        branches.append(BranchNoise(wave, int(overtone), False, 0, series, np.eye(len(series)), {}))
    return NoiseModel("stated", branches)


def _read_branch(content: dict[str, Any]) -> BranchNoise:
    def arrays(fields: dict[str, Any], *names: str) -> dict[str, Any]:
        return fields | {name: np.array(fields[name], dtype=float) for name in names or fields}

    fields = _IMPLIED_IN_FORMAT_1 | arrays(content, "own")
    fields["shared"], fields["series"] = arrays(content["shared"]), []
    for stored in content["series"]:
        series = arrays(stored, "distance_km", "sigma_s", "stated_sigma_s")
        series["size"] = Size(**arrays(stored["size"]))
        fields["series"].append(Series(**series))
    return BranchNoise(**fields)


def branch_table(branch: BranchNoise) -> pd.DataFrame:
    """The rows of `NoiseModel.table` for one branch."""
    periods_s = np.array([series.period_s for series in branch.series])
    data_sets = np.array([series.data_set for series in branch.series])
    later = (periods_s[:, None] < periods_s) & (data_sets[:, None] == data_sets)
    with_next = branch.correlation[np.arange(len(later)), later.argmax(axis=1)]
    shares = {name: np.zeros(len(periods_s)) for name in SHARES}
    for name, matrix in branch.shared.items():
        source, receiver, _ = KNOWN_SHARINGS[name]
        by_one_end = "station_share" if source is None or branch.station_pairs else "source_share"
        shares[by_one_end if None in (source, receiver) else "corridor_share"] += np.diag(matrix)
    return pd.DataFrame(
        {
            "wave": branch.wave,
            "overtone": branch.overtone,
            "period_s": periods_s,
            "table": [
                one.tables[0] if len(one.tables) == 1 else f"{len(one.tables)} tables"
                for one in branch.series
            ],
            "rows": [one.row_count for one in branch.series],
            "basis": [
                "mixed" if one.is_doubtful else "residuals" if one.learned else "typical"
                for one in branch.series
            ],
            "sigma_s": [np.sqrt(np.mean(one.sigma_s**2)) for one in branch.series],
            "stated_sigma_s": [np.sqrt(np.mean(one.stated_sigma_s**2)) for one in branch.series],
            "next_period_correlation": np.where(later.any(axis=1), with_next, np.nan),
            **shares,
            "sigma_doubt": np.array([one.doubt for one in branch.series], dtype=float),
            "data_set": data_sets,
        }
    )


def _summary(branch: BranchNoise) -> str:
    def span(values: Any, form: str = ".2g") -> str:
        ends = min(values), max(values)
        low, high = (f"{float(f'{value:{form}}') + 0:g}" for value in ends)  # + 0 turns -0 into 0
        return low if low == high else f"{low} to {high}"

    table = branch_table(branch)
    typical = table["period_s"][table["basis"] == "typical"]
    text = f"{branch.name}: errors are {span(table['sigma_s'])} s"
    if not (placeholder := np.array([one.placeholder for one in branch.series])).all():
        ratios = (table["sigma_s"] / table["stated_sigma_s"])[~placeholder]
        text += f", or {span(ratios)} times the stated ones"
    text += "."
    if (correlations := table["next_period_correlation"].dropna()).size:
        text += f" Neighbouring periods correlate at {span(correlations, '.2f')}."
    source, corridor, station = (f"{100 * table[name].mean():.0f} %" for name in SHARES)
    ends = f"Paths share {station} of their variance by station"
    text += f" {ends}{'' if branch.station_pairs else f', {source} by source'}"
    text += f" and {corridor} with paths alongside."
    doubt_percent = (100 * table["sigma_doubt"]).round().clip(lower=1)
    if (sure := doubt_percent[table["basis"] == "residuals"].dropna()).size:
        text += f" The learned sizes are known to {span(sure)} %."
    if (mixed := table["basis"] == "mixed").any():
        text += (
            " These paths cannot tell their errors from the Earth's structure at "
            f"{span(table['period_s'][mixed], '.4g')} s, where the sizes are uncertain by "
            f"{span(doubt_percent[mixed])} %. There the sizes and the shares lean on typical "
            "values, on the scatter of repeated paths and on the residuals of the fit. More paths "
            "that cross would tell, such as those of a published table."
        )
    if len(typical) == len(table):
        text += " These are typical values, since the delays are too few to learn from."
    elif len(typical):
        text += (
            f" At {span(typical, '.4g')} s, {len(typical)} of the {len(table)} sizes are typical"
        )
        text += " values, since their delays are too few to learn from."
    return text
