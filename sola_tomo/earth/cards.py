"""MINEOS model cards, tabular and polynomial. docs/formats.md describes them."""

import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np

from sola_tomo.arguments import public
from sola_tomo.arrays import Floats
from sola_tomo.earth.model import Column, KnotError, RadialModel
from sola_tomo.earth.prem import prem, sample_region
from sola_tomo.earth.tables import OBSPY_MODELS, obspy_model_path, read_model_table
from sola_tomo.errors import file_error
from sola_tomo.storage import write_text
from sola_tomo.text.files import FilePath, Line, read_lines, read_text, split_lines
from sola_tomo.text.numbers import is_number, split_words, to_number

ModelLike = RadialModel | FilePath
BUILT_IN_MODELS = ("prem", "prem_noocean")
MODEL_CHOICES = "prem, prem_noocean, ak135f, iasp91, a MINEOS card, or a table such as TauP's"

_COLUMNS = ("radius", "density", "vpv", "vsv", "Qkappa", "Qmu", "vph", "vsh", "eta")
_TABLE_WIDTHS = (8, 9, 9, 9, 9, 9, 9, 9, 9)
_MOST_KNOTS = 100_000


@public
def load_model(model: ModelLike) -> RadialModel:
    """A radial Earth model, by its name or from a file.

    Parameters
    ----------
    model : str, path or RadialModel
        "prem", "prem_noocean", "ak135f" or "iasp91", or the path of a MINEOS card or of a table:
        TauP's, AxiSEM's, EMC's, or any whose header names its columns. A table without Q, such
        as iasp91, is taken as elastic. A RadialModel is returned as it is.

    Returns
    -------
    RadialModel
        The model, in SI units.

    Examples
    --------
    >>> import sola_tomo as st
    >>> st.load_model("prem").solid_surface_km
    6368.0
    """
    if isinstance(model, RadialModel):
        return model
    name = str(model).lower()
    if name in BUILT_IN_MODELS:
        return prem(ocean=name == "prem")
    is_obspys = name in OBSPY_MODELS and not Path(model).is_file()
    path = obspy_model_path(name) if is_obspys else model
    if not Path(path).exists():
        raise file_error(model, None, f"no such model. Give {MODEL_CHOICES}.")
    text = read_text(path, names_matter=False)
    lines = split_lines(path, text)
    table = None if _has_flags(lines) else read_model_table(path, text, name if is_obspys else None)
    return table or _parse_card(path, lines)


def read_card(path: FilePath) -> RadialModel:
    """Read a tabular or polynomial MINEOS card with any number of knots."""
    return _parse_card(path, read_lines(path, names_matter=False))


def _has_flags(lines: list[Line]) -> bool:
    """Whether a line near the top has a card's flags, and the next its three counts."""
    rows = [_free(line).text.split() for line in lines[:50] if not line.text.startswith("#")]
    return any(
        min(len(flags), len(counts)) >= 3
        and {flags[0], flags[2]} <= {"0", "1"}
        and all(word.isdigit() for word in counts[:3])
        and not (len(flags) == len(counts) > 3 and all(map(is_number, flags)))  # a table's rows
        for flags, counts in pairwise(rows)
    )


def _parse_card(path: FilePath, lines: list[Line]) -> RadialModel:
    is_card, first = _has_flags(lines), lines[:1]
    # Only a blank title lets the three flags come first.
    untitled = lines and lines[0].number > 1 and re.fullmatch(r"[-+.,;\d\s]+", lines[0].text)
    title = "" if untitled or not lines else lines.pop(0).text.strip().rstrip(";")
    while len(lines) > 1 and re.match(r"\s*(#|[^\W\d]{2})", lines[0].text):
        further = lines.pop(0).text.strip().rstrip(";")
        title = title if further.startswith("#") else further
    card = _Card(path, [line.without_semicolons() for line in lines])
    flags = card.take("the flags") if lines else Line(path, 1, "")
    words = _free(flags).text.split()[:3]
    if not is_card and not (len(words) == 3 and {*map(to_number, words[::2])} <= {0, 1}):
        raise flags.error(
            "this is no MINEOS card, whose title is followed by a line such as '1 1.0 1', and no "
            "table that reaches the centre, under a line such as 'depth vp vs density'. Correct "
            "this line, or write the model in one of these forms."
        )
    if not untitled and _has_flags([*first, flags]):
        raise first[0].error("the card starts with its flags. Put a title above them.")
    anisotropic, period_s, tabular = _free(flags).numbers(
        "anisotropy flag", "reference period", "card type"
    )
    if anisotropic not in (0, 1) or tabular not in (0, 1):
        raise flags.error("the first and third values must each be 0 or 1. Correct them.")
    sizes = card.take("the number of knots and the core indices")
    count, inner_core, outer_core = _whole_numbers(
        sizes, "knots or regions", "last inner-core knot", "last outer-core knot"
    )
    if tabular:
        knots, origins = _read_table(card, count, bool(anisotropic))
    else:
        knots, origins = _read_polynomials(card, count, sizes, bool(anisotropic))
    for extra in card.rest():
        if re.match(r"\s*[-+.\d]", extra.text):
            raise extra.error(f"more rows than line {sizes.number} announces. Correct the count.")
    if len(knots) < 2:
        raise sizes.error("a model needs at least two knots. Correct the count.")
    try:
        model = RadialModel(knots, period_s, title or Path(path).stem)
    except KnotError as error:
        raise origins[error.knot].error(error.problem) from None
    _check_core_indices(model, inner_core, outer_core, sizes)
    return model


def core_indices(model: RadialModel) -> tuple[int, int]:
    """The last knots, counted from 1, of the inner and the outer core; 0 where there is none."""
    buried = [shell for shell in model.shells(fluid=True) if shell.stop < len(model.knots_si)]
    return (buried[0].start, buried[0].stop) if buried else (0, 0)


def card_text(model: RadialModel) -> str:
    """The model as a tabular card in MINEOS's fixed columns."""
    inner_core, outer_core = core_indices(model)
    rows = [
        " ".join(model.name.split()),
        f"   1 {model.reference_period_s:10.5f}  1",
        f"{len(model.knots_si):6d} {inner_core:3d} {outer_core:3d}",
    ]
    for radius, density, vpv, vsv, q_kappa, q_mu, vph, vsh, eta in model.knots_si:
        quality = "".join(f"{q:9.1f}" if q < 1e6 else f"{q:9.2e}" for q in (q_kappa, q_mu))
        rows.append(
            f"{radius:#8.0f}{density:9.2f}{vpv:9.2f}{vsv:9.2f}{quality}{vph:9.2f}{vsh:9.2f}{eta:9.5f}"
        )
    return "\n".join(rows) + "\n"


@public
def write_card(model: ModelLike, path: FilePath) -> None:
    """Write a model as a tabular MINEOS card.

    Parameters
    ----------
    model : RadialModel, str or path
        A model, or anything that `load_model` takes.
    path : str or path
        The file to write. Its columns round radii to 1 m and velocities to 0.01 m/s.

    Examples
    --------
    >>> import tempfile
    >>> import sola_tomo as st
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     st.write_card(st.load_model("prem"), f"{folder}/prem.card")
    ...     st.load_model(f"{folder}/prem.card").name
    'PREM'
    """
    write_text(path, card_text(load_model(model)))


class _Card:
    """Hands out a card's lines, and says what is missing when they run out."""

    def __init__(self, path: FilePath, lines: list[Line]) -> None:
        self._path = path
        self._last = lines[-1].number if lines else 1
        self._lines = iter(lines)

    def take(self, expected: str) -> Line:
        line = next(self._lines, None)
        if line is None:
            problem = f"the file ends before {expected}. Restore the rest, or correct the count."
            raise file_error(self._path, self._last, problem)
        return line

    def rest(self) -> Iterator[Line]:
        return self._lines


def _free(line: Line) -> Line:
    """Fortran's free format also separates with commas."""
    return Line(line.path, line.number, " ".join(split_words(line.text)))


def _whole_numbers(line: Line, *meanings: str) -> list[int]:
    values = _free(line).numbers(*meanings)
    if any(value != int(value) or not 0 <= value <= _MOST_KNOTS for value in values):
        raise line.error(f"{', '.join(meanings)}: give whole numbers from 0 to {_MOST_KNOTS}.")
    return [int(value) for value in values]


def _fields(line: Line, widths: tuple[int, ...]) -> list[str]:
    """Words, or fixed columns where wide numbers have run together."""
    words = _free(line).text.split()[: len(widths)]
    if not any(word.count(".") > 1 or re.search(r"[\d.]-", word) for word in words):
        return words
    ends = np.cumsum(widths)
    columns = [line.text[end - width : end] for end, width in zip(ends, widths, strict=True)]
    return [column for column in columns if column.strip()]


def _with_isotropy(knots: Floats) -> Floats:
    isotropic = np.ones((len(knots), len(Column)))
    isotropic[:, : Column.VPH] = knots[:, : Column.VPH]
    isotropic[:, [Column.VPH, Column.VSH]] = knots[:, [Column.VPV, Column.VSV]]
    return isotropic


def _read_table(card: _Card, count: int, anisotropic: bool) -> tuple[Floats, list[Line]]:
    lines = [card.take(f"knot {knot + 1} of {count}") for knot in range(count)]
    names = _COLUMNS if anisotropic else _COLUMNS[: Column.VPH]
    rows = [
        Line(line.path, line.number, " ".join(_fields(line, _TABLE_WIDTHS))).numbers(*names)
        for line in lines
    ]
    knots = np.array(rows).reshape(count, len(names))
    return (knots if anisotropic else _with_isotropy(knots)), lines


def _read_polynomials(
    card: _Card, regions: int, sizes: Line, anisotropic: bool
) -> tuple[Floats, list[Line]]:
    radius_km = _free(sizes).numbers("regions", "inner core", "outer core", "radius in km")[3]
    if not 100 <= radius_km <= 1e5:
        raise sizes.error("a polynomial card gives its outer radius in km. Convert it.")
    blocks: list[Floats] = [np.empty((0, len(Column)))]
    origins: list[Line] = []
    for region in range(regions):
        head = card.take(f"region {region + 1} of {regions}")
        (count,) = _whole_numbers(head, "knots")
        _, bottom_km, top_km = _free(head).numbers("knots", "bottom radius", "top radius")
        if count < 2 or len(origins) + count > _MOST_KNOTS:
            raise head.error(
                f"give each region 2 knots or more, and the card at most {_MOST_KNOTS}."
            )
        polynomials = []
        for name in _COLUMNS[1:] if anisotropic else _COLUMNS[1 : Column.VPH]:
            line = card.take(f"the {name} of region {region + 1}")
            polynomials.append([line.parse(word, name) for word in _fields(line, (9,) * 5)])
        if not anisotropic:
            polynomials += [polynomials[1], polynomials[2], [1]]
        blocks.append(sample_region(bottom_km, top_km, count, polynomials, radius_km))
        origins += [head] * count
    return np.vstack(blocks), origins


def _check_core_indices(model: RadialModel, inner_core: int, outer_core: int, line: Line) -> None:
    """The indices say nothing that vsv does not, but wrong ones betray a damaged card."""
    expected = core_indices(model)
    fluids = [(shell.start, shell.stop) for shell in model.shells(fluid=True)]
    coreless = expected == (0, 0) and inner_core == outer_core <= len(model.knots_si)
    if not coreless and (inner_core, outer_core) not in fluids:
        raise line.error(
            f"the core indices {inner_core} and {outer_core} do not enclose a fluid core. "
            f"By the shear velocities they should be {expected[0]} and {expected[1]}."
        )
