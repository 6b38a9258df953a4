"""MEASUREMENT.PAR and MEASUREMENT.WINDOWS."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import ValidationError

from sola_tomo.arrays import Floats
from sola_tomo.errors import file_error
from sola_tomo.measurement.adjoint.settings import MisfitSettings
from sola_tomo.progress import log
from sola_tomo.text.files import FilePath, Line, read_lines
from sola_tomo.text.numbers import split_words

PARAMETER_FILE, WINDOW_FILE, OUTPUT_FOLDER = (
    "MEASUREMENT.PAR",
    "MEASUREMENT.WINDOWS",
    "OUTPUT_FILES",
)
MOST_OUTPUT_SAMPLES = 10_000_000

_LINES = (
    "tstart DT npts",
    "imeas",
    "channel",
    "TLONG TSHORT",
    "RUN_BANDPASS",
    "DISPLAY_DETAILS",
    "OUTPUT_MEASUREMENT_FILES",
    "COMPUTE_ADJOINT_SOURCE",
    "TSHIFT_MIN TSHIFT_MAX",
    "DLNA_MIN DLNA_MAX",
    "CC_MIN",
    "ERROR_TYPE",
    "DT_SIGMA_MIN",
    "DLNA_SIGMA_MIN",
    "ITAPER",
    "WTR NPI",
    "DT_FAC",
    "ERR_FAC",
    "DT_MAX_SCALE",
    "NCYCLE_IN_WINDOW",
    "USE_PHYSICAL_DISPERSION",
)
_NUMERIC_SETTINGS = {
    "periods_s": "TSHORT TLONG",
    "delay_limits_s": "TSHIFT_MIN TSHIFT_MAX",
    "log_amplitude_limits": "DLNA_MIN DLNA_MAX",
    "min_correlation": "CC_MIN",
    "min_delay_sigma_s": "DT_SIGMA_MIN",
    "min_log_amplitude_sigma": "DLNA_SIGMA_MIN",
    "water_level": "WTR",
    "time_bandwidth": "NPI",
    "period_over_delay": "DT_FAC",
    "period_over_error": "ERR_FAC",
    "max_delay_ratio": "DT_MAX_SCALE",
    "min_cycles": "NCYCLE_IN_WINDOW",
}
_STARTS_WITH_NUMBER = re.compile(r"""\s*["']?[+-]?\.?\d[\d.eEdD+-]*["']?([\s,;#!]|$)""")


@dataclass(frozen=True)
class Parameters:
    """MEASUREMENT.PAR. The first three fields are the time axis of the adjoint sources."""

    start_s: float
    step_s: float
    samples: int
    imeas: int
    channel: str
    itaper: int
    display_details: bool
    measurement_files: bool
    adjoint_sources: bool
    physical_dispersion: bool
    settings: MisfitSettings

    @property
    def time_s(self) -> Floats:
        return self.start_s + self.step_s * np.arange(self.samples)

    @property
    def ramp_samples(self) -> int:
        """The adjoint source rises from zero over one shortest period."""
        assert self.settings.periods_s is not None
        return int(self.settings.periods_s[0] / self.step_s)


@dataclass(frozen=True)
class ListedWindow:
    number: int
    start_s: float
    end_s: float
    line: Line


@dataclass(frozen=True)
class ListedPair:
    number: int
    observed: str
    synthetic: str
    windows: list[ListedWindow]
    line: Line


def _words(line: Line) -> list[str]:
    """The values of a line, parted as Fortran parts them, or by semicolons."""
    return [word.strip("'\"") for word in split_words(re.split("[#!]", line.text)[0].strip())]


def _values(line: Line, names: list[str]) -> list[str]:
    """One word for each name. What follows is ignored, unless a comma may have cut a number."""
    words = _words(line)
    if len(words) < len(names):
        raise line.error(f"expected {', '.join(names)}. Complete the line.")
    has_more = _STARTS_WITH_NUMBER.match(" ".join(words[len(names) :]))
    if has_more and re.search(r"\d,\d", re.split("[#!]", line.text)[0]):
        raise line.error(
            f"expected {', '.join(names)}, but the commas give more values. Use decimal points."
        )
    return words[: len(names)]


def _content(path: FilePath, *, names_matter: bool) -> list[Line]:
    """The lines that are not blank, comments or a title."""
    lines = read_lines(path, names_matter=names_matter)
    lines = [line for line in lines if not re.fullmatch(r"[\s,;]*([#!].*)?", line.text)]
    if len(lines) > 1 and [bool(_STARTS_WITH_NUMBER.match(x.text)) for x in lines[:2]] == [0, 1]:
        log.info("%s, line %d is taken as a title.", path, lines[0].number)
        return lines[1:]
    if not lines:
        raise file_error(path, None, "it is empty. Check the file.")
    return lines


def _whole(line: Line, word: str, name: str, lowest: int, highest: int) -> int:
    value = line.parse(word, name)
    if not (value.is_integer() and lowest <= value <= highest):
        raise line.error(f"{name} is {word}. Write a whole number from {lowest} to {highest:,}.")
    return int(value)


class _Fields:
    """The words of MEASUREMENT.PAR, by measure_adj's names for them."""

    def __init__(self, path: FilePath) -> None:
        lines = _content(path, names_matter=False)
        if len(lines) < len(_LINES) - 1:
            raise lines[-1].error(
                f"the file ends after {len(lines)} lines of values, but needs 20 or 21. They are, "
                f"in order: {'; '.join(_LINES)}. Add what is missing."
            )
        if len(lines) > len(_LINES):
            log.warning("%s is ignored from line %d on.", path, lines[len(_LINES)].number)
        self.lines: dict[str, Line] = {}
        self.words = {_LINES[-1]: ".false."}
        for line, names in zip(lines, map(str.split, _LINES), strict=False):
            self.lines |= dict.fromkeys(names, line)
            self.words |= dict(zip(names, _values(line, names), strict=True))

    def number(self, name: str) -> float:
        return self.lines[name].parse(self.words[name], name)

    def whole(self, name: str, lowest: int, highest: int) -> int:
        return _whole(self.lines[name], self.words[name], name, lowest, highest)

    def switch(self, name: str) -> bool:
        word = self.words[name].strip(".").lower()
        if word not in ("t", "true", "f", "false"):
            raise self.lines[name].error(f"{name} is {self.words[name]!r}. Write .true. or .false.")
        return word[0] == "t"

    def require(self, holds: object, name: str, problem: str) -> None:
        if not holds:
            raise self.lines[name].error(problem)


def read_parameters(path: FilePath) -> Parameters:
    """MEASUREMENT.PAR, of 20 or 21 lines. Without the last, there is no physical dispersion."""
    fields = _Fields(path)
    channel = fields.words["channel"].upper()
    fields.require(
        re.fullmatch("[A-Z][A-Z0-9]", channel),
        "channel",
        f"the channel is {channel!r}. Write its first two letters, such as BH or LH.",
    )
    parameters = Parameters(
        start_s=fields.number("tstart"),
        step_s=fields.number("DT"),
        samples=fields.whole("npts", 1, MOST_OUTPUT_SAMPLES),
        imeas=fields.whole("imeas", 1, 8),
        channel=channel,
        itaper=fields.whole("ITAPER", 1, 3),
        display_details=fields.switch("DISPLAY_DETAILS"),
        measurement_files=fields.switch("OUTPUT_MEASUREMENT_FILES"),
        adjoint_sources=fields.switch("COMPUTE_ADJOINT_SOURCE"),
        physical_dispersion=fields.switch("USE_PHYSICAL_DISPERSION"),
        settings=_settings(fields),
    )
    _check_together(parameters, fields)
    return parameters


def _settings(fields: _Fields) -> MisfitSettings:
    values: dict[str, Any] = {
        "bandpass": fields.switch("RUN_BANDPASS"),
        "errors": ("none", "correlation", "jackknife")[fields.whole("ERROR_TYPE", 0, 2)],
    }
    for key, names in _NUMERIC_SETTINGS.items():
        numbers = tuple(fields.number(name) for name in names.split())
        values[key] = numbers if len(numbers) > 1 else numbers[0]
    try:
        return MisfitSettings(**values)
    except ValidationError as error:
        first = error.errors()[0]
        names = _NUMERIC_SETTINGS[str(first["loc"][0])]
        rule = first["msg"].removeprefix("Value error, ").replace("Input", "it")
        problem = f"{names.replace(' ', ' and ')}: {rule}. Correct the line."
        raise fields.lines[names.split()[0]].error(problem) from None


def _check_together(parameters: Parameters, fields: _Fields) -> None:
    fields.require(parameters.step_s > 1e-9, "DT", "DT must be above 0. Give the solver's step.")
    fields.require(
        not parameters.adjoint_sources or parameters.samples >= 2 * parameters.ramp_samples,
        "npts",
        f"{parameters.samples} samples of DT are shorter than twice TSHORT. "
        f"Give at least {2 * parameters.ramp_samples}.",
    )
    fields.require(
        not (3 <= parameters.imeas <= 6 and parameters.itaper == 1),
        "ITAPER",
        f"ITAPER 1 (multitaper) does not go with imeas {parameters.imeas}. "
        "Write 2 (cosine) or 3 (boxcar).",
    )
    if parameters.imeas >= 7 and parameters.settings.tapers == 1:
        fields.require(
            parameters.settings.errors != "jackknife",
            "NPI",
            "this NPI gives one taper, and ERROR_TYPE 2 needs two. Write 1 or more.",
        )
        log.warning("NPI gives one taper: there are no jackknife errors for ERR_FAC to test.")


def read_window_list(path: FilePath) -> list[ListedPair]:
    """MEASUREMENT.WINDOWS. Whether a window suits its records is judged when it is measured."""
    head, *lines = _content(path, names_matter=True)
    count = _count(head, "the number of pairs")
    pairs: list[ListedPair] = []
    position = 0
    while position < len(lines):
        if len(pairs) == count:
            raise lines[position].error(
                f"this follows the last of {count} pairs. Correct the number of pairs on line "
                f"{head.number}, or the last pair's number of windows."
            )
        pairs.append(_pair(len(pairs) + 1, lines, position))
        position += 3 + len(pairs[-1].windows)
    if len(pairs) < count:
        raise head.error(f"it announces {count} pairs but {len(pairs)} follow. Correct the number.")
    return pairs


def _count(line: Line, name: str) -> int:
    return _whole(line, _values(line, [name])[0], name, 0, 10_000_000)


def _pair(number: int, lines: list[Line], position: int) -> ListedPair:
    if len(lines) < position + 3:
        raise lines[-1].error(
            f"pair {number} needs two file names and a number of windows. Complete it."
        )
    observed, synthetic, counter = lines[position : position + 3]
    if len(_words(observed)) == 2 and all(map(_STARTS_WITH_NUMBER.match, _words(observed))):
        raise observed.error(
            f"expected the data file of pair {number}, not a window. "
            "Correct the number of windows above."
        )
    count = _count(counter, f"the number of windows of pair {number}")
    rows = lines[position + 3 : position + 3 + count]
    if len(rows) < count or not all(_STARTS_WITH_NUMBER.match(row.text) for row in rows):
        raise counter.error(f"it announces {count} windows but fewer follow. Correct the number.")
    windows = []
    for index, row in enumerate(rows, 1):
        start, end = _values(row, ["the window's start", "its end"])
        times_s = row.parse(start, "the window's start"), row.parse(end, "the window's end")
        windows.append(ListedWindow(index, *times_s, row))
    names = [line.text.strip().strip("'\"") for line in (observed, synthetic)]
    return ListedPair(number, names[0], names[1], windows, observed)
