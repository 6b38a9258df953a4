"""Choosing a method from the sizes and the memory, before any work is done."""

from dataclasses import dataclass
from typing import Literal

from pydantic import Field

from sola_tomo.arrays import machine_memory_bytes
from sola_tomo.errors import InputError
from sola_tomo.job_limits import worker_limits_bytes
from sola_tomo.settings import Settings, public_settings

Method = Literal["data_space", "model_space", "preconditioned", "iterative"]

_MEMORY_SHARE = 0.6
_FACTOR_SHARE = 0.55  # of the memory; the rest holds samples and working arrays
_PRECONDITIONER_SHARE = 0.35
_LARGEST_FACTOR = 30_000  # takes about 1e13 operations
_LARGEST_LAYERED_FACTOR = 10_000  # beyond this, its Gram matrix costs more than iterating
_EXACT_OPERATIONS = {True: 2e11, False: 3e13}  # by whether the matrix is layered
_EXACT_GRID_PAIRS = 1e8  # targets times (cells + data); on a grid, each target takes products
_WORKING_VECTORS = 10
_SAMPLES = {"data_space": 1024, "model_space": 1024, "preconditioned": 192, "iterative": 192}
_TOLERANCE = 1e-10


@public_settings
class SolverSettings(Settings):
    """How `solve_sola` goes about its work. The defaults suit nearly every problem.

    Parameters
    ----------
    method : Literal
        "auto" chooses by the sizes and the memory. "data_space" and "model_space" factorise a
        matrix whose order is the number of data or of cells. "iterative" uses conjugate gradients
        to `tolerance`. "preconditioned" is for the matrices of `build_sensitivity`: it iterates in
        single precision until the error is about 0.005 sigma, and warns if it cannot get there.
        "reduced_basis" is an earlier name for it.
    uncertainty : Literal
        "exact" takes a solve for each target, and "sampled" one for each random sample. "auto" is
        exact where that is cheap.
    samples : int, optional
        Sigma then has the relative standard error 1 / sqrt(2 samples). The default is 1024, or 192
        for the methods that iterate.
    basis_size : int, optional
        Has no effect, since no method uses a basis.
    tolerance : float
        The relative residual of "iterative". Any value but the default makes "auto" prefer that
        to "preconditioned".
    memory_gb : float, optional
        The memory to plan for, in GB; by default 60 % of what the machine, the job and each
        worker of a cluster allow.
    seed : int
        Of the random samples.

    Examples
    --------
    >>> import sola_tomo as st
    >>> st.SolverSettings(uncertainty="sampled", samples=400).samples
    400
    """

    method: Literal["auto", "reduced_basis", Method] = "auto"
    uncertainty: Literal["auto", "exact", "sampled"] = "auto"
    samples: int | None = Field(default=None, ge=16, le=100_000)
    basis_size: int | None = Field(default=None, ge=1, le=60_000)
    tolerance: float = Field(default=_TOLERANCE, gt=0, lt=1e-2)
    memory_gb: float | None = Field(default=None, gt=0)
    seed: int = Field(default=0, ge=0)


@dataclass(frozen=True)
class Plan:
    """`size` is the order of the shared matrix, and `samples` 0 for exact uncertainties.

    `strictness` divides the errors that a rough iteration may leave.
    """

    method: Method
    size: int
    samples: int
    seed: int
    tolerance: float
    memory_bytes: float
    spare_bytes: float  # beside the factor
    strictness: float = 1.0

    @property
    def preconditioner_bytes(self) -> float:
        return _PRECONDITIONER_SHARE * self.memory_bytes


def make_plan(
    data: int,
    cells: int,
    targets: int,
    layered: bool,
    settings: SolverSettings,
    *,
    shared: bool = False,
) -> Plan:
    """A `layered` matrix is one of maps and depth functions, which has a preconditioner.

    That knows nothing of errors that are `shared` in the weights, so factorising then pays longer.
    """
    memory = 1e9 * (settings.memory_gb or 0) or _MEMORY_SHARE * min(
        [machine_memory_bytes(), *worker_limits_bytes()]
    )
    method = _choose_method(data, cells, layered, shared, memory, settings)
    direct = method in ("data_space", "model_space")
    size = {"data_space": data, "iterative": cells if layered else min(data, cells)}.get(
        method, cells
    )
    cheap = direct and 2.0 * size**2 * targets <= _EXACT_OPERATIONS[layered]
    cheap &= not layered or targets * (cells + data) <= _EXACT_GRID_PAIRS
    exact = settings.uncertainty == "exact" or (settings.uncertainty == "auto" and cheap)
    fixed = 8.0 * _WORKING_VECTORS * (data + cells) + 8.0 * size**2 * direct
    if fixed > memory:
        raise InputError(
            f"{data:,} data and {cells:,} cells need {fixed / 1e9:.3g} GB by the {method} method, "
            f"but {memory / 1e9:.3g} GB may be used. Coarsen the grid, or raise the memory limit."
        )
    samples = 0 if exact else settings.samples or _SAMPLES[method]
    return Plan(method, size, samples, settings.seed, settings.tolerance, memory, memory - fixed)


def _choose_method(
    data: int, cells: int, layered: bool, shared: bool, memory: float, settings: SolverSettings
) -> Method:
    exact = settings.uncertainty == "exact"
    if settings.method in ("reduced_basis", "preconditioned"):
        if not layered or exact:
            raise InputError(
                f"{settings.method} needs factored kernels and sampled uncertainty. Use auto."
            )
        return "preconditioned"
    if settings.method != "auto":
        return settings.method
    largest = _LARGEST_LAYERED_FACTOR if layered and not (exact or shared) else _LARGEST_FACTOR
    if min(data, cells) <= min(largest, (_FACTOR_SHARE * memory / 8) ** 0.5):
        return "data_space" if data <= cells else "model_space"
    precise = exact or settings.tolerance != _TOLERANCE
    return "preconditioned" if layered and not precise else "iterative"
