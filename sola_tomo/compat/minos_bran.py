"""The dialogue, the listing and the eigenfunction file of MINEOS's minos_bran."""

import math
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TextIO

import numpy as np

from sola_tomo.arguments import public
from sola_tomo.earth.cards import load_model
from sola_tomo.earth.model import Column, RadialModel
from sola_tomo.errors import file_error
from sola_tomo.normal_modes.core import GRAVITATIONAL_CONSTANT, WAVE_LETTERS, Wave
from sola_tomo.normal_modes.modes import Modes
from sola_tomo.normal_modes.solve import compute_modes
from sola_tomo.outputs import check_outputs
from sola_tomo.storage import replacing, write_text
from sola_tomo.text.files import Line
from sola_tomo.text.numbers import Comma, split_words

_WAVES: dict[float, Wave] = {1: "radial", 2: "love", 3: "rayleigh", 4: "inner_core"}
_UNIT_DENSITY = 5515.0
_SOURCE = "standard input"
_LISTED = (
    Column.DENSITY,
    Column.VPV,
    Column.VPH,
    Column.VSV,
    Column.VSH,
    Column.ETA,
    Column.Q_MU,
    Column.Q_KAPPA,
)


@dataclass(frozen=True)
class _Request:
    wave: Wave
    degrees: tuple[int, int]
    band_mhz: tuple[float, float]
    overtones: tuple[int, int]


@public
def minos_bran(answers: TextIO | None = None, *, jobs: int = 1) -> Modes:
    """Do what minos_bran does with the same answers, by default from standard input.

    The precision and the gravity cut-off are only repeated in the listing: every mode is solved
    to full precision with full gravity.

    Parameters
    ----------
    answers : open text file, optional
        One answer to a line: the model; the listing to write; the eigenfunction file, or "none";
        eps and wgrav (mHz); jcom (1 radial, 2 toroidal, 3 spheroidal, 4 inner core); and lmin,
        lmax, wmin, wmax (mHz), nmin and nmax.
    jobs : int
        Threads to use.

    Returns
    -------
    Modes
        Those of the listing, ordered by overtone and then by degree.

    Examples
    --------
    >>> import contextlib, io, tempfile
    >>> import sola_tomo as st
    >>> with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
    ...     answers = ["prem", f"{folder}/listing", "none", "1e-10 10", "2", "2 4 0 5 0 0"]
    ...     modes = st.minos_bran(io.StringIO("\\n".join(answers)))
    >>> modes.frequency_mhz.round(3).tolist()
    [0.379, 0.586, 0.766]
    """
    dialogue = _Dialogue(answers or sys.stdin)
    model = load_model(dialogue.name("input model file:"))
    listing, eigenfunctions = (
        dialogue.name("output file:"),
        dialogue.name("eigenfunction file (output):"),
    )
    (precision, gravity_mhz), _ = dialogue.numbers("enter eps and wgrav", "eps", "wgrav")
    (code,), line = dialogue.numbers("enter jcom (1=rad;2=tor;3=sph;4=ictor)", "jcom")
    if code not in _WAVES:
        raise line.error("jcom must be 1 (radial), 2 (toroidal), 3 (spheroidal) or 4 (inner core).")
    names = ("lmin", "lmax", "wmin", "wmax", "nmin", "nmax")
    (lmin, lmax, wmin, wmax, nmin, nmax), line = dialogue.numbers(
        f"enter {','.join(names)}", *names
    )
    if any(value % 1 for value in (lmin, lmax, nmin, nmax)) or not (
        lmin <= lmax and max(wmin, 0) < wmax and max(nmin, 0) <= nmax
    ):
        raise line.error(
            "give three ranges, lowest first: whole degrees, mHz, and whole overtone numbers."
        )
    request = _Request(
        _WAVES[code], (int(lmin), int(lmax)), (max(wmin, 0), wmax), (int(nmin), int(nmax))
    )

    keep = eigenfunctions.lower() != "none"
    check_outputs(listing, eigenfunctions if keep else None)
    modes = _solve(model, request, keep, jobs)
    write_text(listing, "\n".join(_listing(modes, precision, gravity_mhz)) + "\n")
    if keep:
        with replacing(eigenfunctions) as temporary:
            temporary.write_bytes(_eigenfunction_records(modes))
    return modes


class _Dialogue:
    def __init__(self, answers: TextIO) -> None:
        self._lines = (
            Line(_SOURCE, n, text.strip("\ufeff \t\r\n")) for n, text in enumerate(answers, 1)
        )

    def _next(self, wanted: str) -> Line:
        line = next((line for line in self._lines if line.text), None)
        if line is None:
            raise file_error(_SOURCE, None, f"the answers end before {wanted}. Add the rest.")
        return line

    def name(self, prompt: str) -> str:
        print(f" {prompt}", flush=True)
        return self._next(f"the {prompt.rstrip(':')}").text

    def numbers(self, prompt: str, *meanings: str) -> tuple[list[float], Line]:
        """As in Fortran, the values may be parted by commas and spread over lines."""
        print(f" {prompt}", flush=True)
        values: list[float] = []
        while True:
            line = self._next(meanings[len(values)])
            words = zip(
                split_words(line.text, Comma.SEPARATOR), meanings[len(values) :], strict=False
            )
            values += [line.parse(word, meaning) for word, meaning in words]
            if len(values) == len(meanings):
                return values, line


def _solve(model: RadialModel, request: _Request, eigenfunctions: bool, jobs: int) -> Modes:
    """Users give a huge wmax to mean no limit, so the band is first cut to what n and l need."""
    (low_mhz, high_mhz), (nmin, nmax), lmax = (
        request.band_mhz,
        request.overtones,
        max(request.degrees[1], 2),
    )
    top_mhz = max(60.0, 2 * low_mhz)
    while top_mhz < high_mhz:
        last = compute_modes(
            model,
            request.wave,
            top_mhz,
            max_overtone=nmax,
            degree_range=(lmax, lmax),
            eigenfunction_depth_km=0,
        )
        if nmax in last.overtone:
            break
        top_mhz *= 2
    modes = compute_modes(
        model,
        request.wave,
        min(top_mhz, high_mhz),
        min_frequency_mhz=low_mhz,
        max_overtone=nmax,
        degree_range=request.degrees,
        eigenfunction_depth_km=0,
        at_knots=eigenfunctions,
        jobs=jobs,
    )
    order = np.lexsort((modes.degree, modes.overtone))
    return modes.select(order[modes.overtone[order] >= nmin])


def _general(value: float, width: int, digits: int) -> str:
    """Fortran's G format."""
    if not math.isfinite(value):
        return "Infinity".rjust(width)
    mantissa, _, power = f"{abs(value):.{digits - 1}e}".partition("e")
    exponent = int(power) + 1
    if 0 <= exponent <= digits:
        return f"{value:#{width - 4}.{digits - exponent}f}    "
    return f"{'-' * int(value < 0)}0.{mantissa.replace('.', '')}E{exponent:+03d}".rjust(width)


def _listing(modes: Modes, precision: float, gravity_mhz: float) -> Iterator[str]:
    model = modes.model
    yield f"{'  ' + model.name:82.80}ref per ={model.reference_period_s:6.1f} secs\n\n"
    yield (
        "  level    radius        rho         vpv         vph         vsv         vsh         "
        "eta         qmu         qkap\n"
    )
    for level, knot in enumerate(model.knots_si, 1):
        values = "".join(
            f"{knot[column]:12.{5 if column == Column.ETA else 2}f}" for column in _LISTED
        )
        yield f"{level:6d}{knot[Column.RADIUS]:12.1f}{values}"
    eps, cut_off = _general(precision, 12, 4), _general(2e-3 * np.pi * gravity_mhz, 12, 4)
    yield (
        f"\nintegration precision ={eps}  root precision ={eps}  gravity cut off ={cut_off} "
        "rad/s\n\n"
    )
    yield (
        "      mode        phs vel       w(mhz)          t(secs)      grp vel(km/s)        q     "
        "        raylquo\n"
    )
    frequency = modes.frequency_mhz
    columns = (
        modes.phase_velocity_km_s,
        frequency,
        1e3 / frequency,
        modes.group_velocity_km_s,
        _quality(modes),
        modes.residual,
    )
    letter = WAVE_LETTERS[modes.wave].lower()
    for overtone, degree, *row in zip(modes.overtone, modes.degree, *columns, strict=True):
        yield f"{overtone:5d} {letter}{round(degree):5d}" + "".join(
            _general(value, 16, 7) for value in row
        )


def _quality(modes: Modes) -> np.ndarray:
    """MINEOS writes 0 for no attenuation, as its cards do."""
    return np.where(np.isfinite(modes.quality), modes.quality, 0)


def _eigenfunction_records(modes: Modes) -> bytes:
    """Fortran records of n, l, omega, Q, group velocity, and each field at all knots.

    Lengths are in outer radii, densities in 5515 kg/m3, and frequencies in sqrt(pi G 5515).
    """
    radius_m = 1e3 * modes.model.outer_radius_km
    unit_omega = np.sqrt(np.pi * GRAVITATIONAL_CONSTANT * _UNIT_DENSITY)
    units = np.array([1, 1 / radius_m] * 2 + [unit_omega**2 * radius_m, unit_omega**2])
    scale = np.sqrt(_UNIT_DENSITY * radius_m**3) * unit_omega / modes.omega_rad_s
    kept = slice(2, 4) if modes.is_toroidal else slice(0, 2 if modes.wave == "radial" else 6)
    fields = (modes.eigenfunctions * scale[:, None, None] / units)[..., kept].swapaxes(1, 2)
    reals = np.column_stack(
        [
            modes.omega_rad_s,
            _quality(modes),
            modes.group_velocity_km_s,
            fields.reshape(len(modes), np.prod(fields.shape[1:])),
        ]
    )
    length = np.full(len(modes), 4 * (2 + reals.shape[1]))
    front = np.column_stack([length, modes.overtone, modes.degree.round()]).astype(np.int32)
    return np.hstack([front, reals.astype(np.float32).view(np.int32), front[:, :1]]).tobytes()
