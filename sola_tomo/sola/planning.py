"""Choosing a method from the sizes and the memory, before any work is done."""

from dataclasses import dataclass
from typing import Literal

from pydantic import Field

from sola_tomo.arrays import machine_memory_bytes
from sola_tomo.errors import InputError
from sola_tomo.settings import Settings

Method = Literal["data_space", "model_space", "reduced_basis", "iterative"]

_MEMORY_SHARE = 0.6
_FACTOR_SHARE = 0.55  # of the memory; the rest holds samples and working arrays
_LARGEST_FACTOR = 30_000  # takes about 1e13 operations
_LARGEST_BASIS = 20_000
_SMALLEST_BASIS = 2_000
_EXACT_OPERATIONS = {True: 1.5e12, False: 3e13}  # by whether the matrix is layered
_LARGEST_BATCH_BYTES = 5e8
_EXACT_GRID_PAIRS = 5e9  # targets times cells; on a grid, each target has a share of all cells
_WORKING_VECTORS = 10


class SolverSettings(Settings):
    """docs/configuration.md explains each."""

    method: Literal["auto", Method] = "auto"
    uncertainty: Literal["auto", "exact", "sampled"] = "auto"
    samples: int | None = Field(default=None, ge=16, le=100_000)
    basis_size: int | None = Field(default=None, ge=1, le=60_000)
    tolerance: float = Field(default=1e-10, gt=0, lt=1e-2)
    memory_gb: float | None = Field(default=None, gt=0)
    seed: int = Field(default=0, ge=0)


@dataclass(frozen=True)
class Plan:
    """`size` is the order of the shared matrix, and `samples` 0 for exact uncertainties."""

    method: Method
    size: int
    samples: int
    spare_bytes: float  # beside the factor

    @property
    def batch_bytes(self) -> int:
        """The size of one array of samples."""
        return int(min(self.spare_bytes / _WORKING_VECTORS, _LARGEST_BATCH_BYTES))


def make_plan(
    data: int, cells: int, targets: int, layered_size: int | None, settings: SolverSettings
) -> Plan:
    """`layered_size` is the size of a factored matrix's whole basis, or None for another matrix."""
    memory = (
        1e9 * settings.memory_gb if settings.memory_gb else _MEMORY_SHARE * machine_memory_bytes()
    )
    fitting = int((_FACTOR_SHARE * memory / 8) ** 0.5)
    model_size = layered_size or cells
    sizes = {
        "data_space": data,
        "model_space": model_size,
        "reduced_basis": min(
            settings.basis_size or min(_LARGEST_BASIS, int(0.75 * fitting)), model_size
        ),
        "iterative": min(data, cells),
    }
    method = settings.method
    if method == "auto":
        method = "data_space" if data <= model_size else "model_space"
        if sizes[method] > min(fitting, _LARGEST_FACTOR):
            reducible = layered_size and sizes["reduced_basis"] >= _SMALLEST_BASIS
            method = "reduced_basis" if reducible else "iterative"
    if method == "reduced_basis" and (not layered_size or settings.uncertainty == "exact"):
        raise InputError("reduced_basis needs factored kernels and sampled uncertainty. Use auto.")
    size = sizes[method]

    operations = 2.0 * size**2 * targets
    cheap = (
        method in ("data_space", "model_space")
        and operations <= _EXACT_OPERATIONS[bool(layered_size)]
    )
    cheap &= not layered_size or targets * cells <= _EXACT_GRID_PAIRS
    exact = settings.uncertainty == "exact" or (settings.uncertainty == "auto" and cheap)
    fixed = 8.0 * _WORKING_VECTORS * (data + cells) + (
        0 if method == "iterative" else 8.0 * size**2
    )
    if fixed > memory:
        raise InputError(
            f"{data:,} data and {cells:,} cells need {fixed / 1e9:.3g} GB by the {method} method, "
            f"but {memory / 1e9:.3g} GB may be used. Coarsen the grid, or raise the memory limit."
        )
    samples = 0 if exact else settings.samples or (128 if method == "iterative" else 1024)
    return Plan(method, size, samples, memory - fixed)
