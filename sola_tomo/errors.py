"""The exceptions that sola-tomo raises on purpose."""

from os import PathLike


class SolaTomoError(Exception):
    """A failure whose message tells the user what is wrong and what to do.

    It is the base of `InputError` and `ModeError`, so catching it catches them too.

    Examples
    --------
    >>> import sola_tomo as st
    >>> try:
    ...     st.read_events("missing.ndk")
    ... except st.SolaTomoError as error:
    ...     print(error)
    missing.ndk: no such file. Check the path.
    """


class InputError(SolaTomoError, ValueError):
    """A file, setting or argument that cannot be used as it is. It is also a `ValueError`.

    Examples
    --------
    >>> import sola_tomo as st
    >>> try:
    ...     st.Grid.regular("fine")
    ... except st.InputError as error:
    ...     print(error)
    `spacing_deg` must be a number, not str 'fine'. See help(sola_tomo.Grid.regular).
    """


class ModeError(SolaTomoError):
    """A normal mode that does not exist or could not be found. The message names it.

    Examples
    --------
    >>> import sola_tomo as st
    >>> try:
    ...     st.compute_dispersion("prem", "love", 300, overtone=30)
    ... except st.ModeError as error:
    ...     print(str(error).partition(":")[0])
    love overtone 30 of PREM at 300 s
    """


class Rejection(SolaTomoError):
    """A record that gives no measurement. `status` and `detail` go into the delay table."""

    def __init__(self, status: str, detail: str) -> None:
        super().__init__(status, detail)
        self.status = status
        self.detail = detail


def file_error(path: str | PathLike[str], line: int | None, problem: str) -> InputError:
    """An error that names a file and, if known, its line (counted from 1)."""
    place = f"{path}" if line is None else f"{path}, line {line}"
    return InputError(f"{place}: {problem}")


def one_line(error: BaseException) -> str:
    """A library's message, short enough for a table cell."""
    return " ".join(str(error).split())[:200] or type(error).__name__
