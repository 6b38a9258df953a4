"""How weak azimuthal anisotropy delays surface waves (Montagner & Nataf 1986).

A Rayleigh wave that heads at the azimuth psi feels L + Gc cos 2 psi + Gs sin 2 psi, and likewise
A + B and F + H, and A + E at 4 psi. A Love wave feels L - G, and N - E at 4 psi.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from sola_tomo.arrays import Floats, slices
from sola_tomo.data.delays import is_corrected_for, path_ends
from sola_tomo.earth.model import Column, RadialModel
from sola_tomo.earth.sampling import sample_model
from sola_tomo.geometry import EARTH_RADIUS_KM, north_and_east
from sola_tomo.kernels.depth import DepthFunctions
from sola_tomo.kernels.factors import shared_pattern
from sola_tomo.parameterizations.grid import Grid
from sola_tomo.threads import for_each_on_cores

_ROWS_AT_ONCE = 128
_POISSON_SOLID = 1 / 3  # of L / A, for layers that the column has water or air in


class AzimuthalFunctions(NamedTuple):
    """By layer, for a unit G / L, B / A, H / F and E / N. They are those of forward scattering."""

    g: Floats
    b: Floats
    h: Floats
    e: Floats


def azimuthal_functions(
    functions: DepthFunctions, is_love: bool, column: RadialModel, edges_km: Floats
) -> AzimuthalFunctions:
    """The card holds eta = F / (A - 2 L), so F stays fixed only if eta makes up for A and L.

    `column` gives the ratios of the moduli in each layer.
    """
    depth_km = edges_km[:-1, None] + np.diff(edges_km)[:, None] * (np.arange(5) + 0.5) / 5
    knots = sample_model(
        column, np.minimum(EARTH_RADIUS_KM - depth_km.ravel(), column.outer_radius_km)
    )[0]
    shear = (knots[:, [Column.VSV, Column.VSH]] / knots[:, [Column.VPH]]) ** 2
    shear = np.where(shear > 0, shear, _POISSON_SOLID).reshape(*depth_km.shape, 2).mean(axis=1)
    vsv, vsh, vph, eta = (functions.terms[x].sum(axis=0) for x in ("vsv", "vsh", "vph", "eta"))
    l_to_a, n_to_a = shear.T.reshape(2, -1, *[1] * (vsv.ndim - 1)).astype(vsv.dtype)
    by_l, by_a = vsv / 2 + 2 * l_to_a / (1 - 2 * l_to_a) * eta, vph / 2 - eta / (1 - 2 * l_to_a)
    if is_love:
        return AzimuthalFunctions(-by_l, 0 * eta, 0 * eta, -vsh / 2)
    return AzimuthalFunctions(by_l, by_a, eta, n_to_a * by_a)


def turned(
    maps: sparse.csr_array, rows: pd.DataFrame, grid: Grid, order: int = 2
) -> list[sparse.csr_array]:
    """The maps of these rows times cos and sin of `order` times the azimuth of the wave in a cell.

    Beside its great circle, a wave heads parallel to it. Rows that are corrected for azimuth get 0.
    """
    poles = np.cross(*path_ends(rows))
    poles *= (~is_corrected_for(rows, "azimuth") / np.linalg.norm(poles, axis=1))[:, None]
    north, east = north_and_east(grid.centres)
    # The heading is pole x place. As a complex number, its northward part is the real one.
    ways, poles = (1j * north - east).astype(np.complex64), poles.astype(np.float32)
    values = np.empty((2, len(maps.data)), np.float32)

    def fill(part: slice) -> None:
        own = slice(maps.indptr[part.start], maps.indptr[part.stop])
        counts, cells = np.diff(maps.indptr[part.start : part.stop + 1]), maps.indices[own]
        heading = np.einsum(
            "ij,ij->i", ways.take(cells, axis=0), poles[part].repeat(counts, axis=0)
        )
        turn = heading * heading / (heading.real**2 + heading.imag**2 + np.float32(1e-20))
        turn = maps.data[own] * (turn if order == 2 else turn * turn)
        values[:, own] = turn.real, turn.imag

    for_each_on_cores(fill, slices(len(rows), _ROWS_AT_ONCE))
    return shared_pattern(maps.indptr, maps.indices, values, grid.cell_count)


def direction_frames(grid: Grid) -> Floats:
    """The tensors of a unit cos and sin term in each cell, as (cells, 2, 5).

    The five axes are orthonormal, and span the symmetric tensors of space that have no trace.
    """
    north, east = north_and_east(grid.centres)
    outer = np.einsum("aci,bcj->abcij", [north, east], [north, east])
    tensors = np.stack([outer[0, 0] - outer[1, 1], outer[0, 1] + outer[1, 0]], axis=1)
    xx, yy, zz = (tensors[..., k, k] for k in range(3))
    on_axes = [(xx - yy) / 2, zz * 3**0.5 / 2, *(tensors[..., k - 1, k] for k in range(3))]
    return np.tile(np.stack(on_axes, axis=-1), (grid.layer_count, 1, 1))
