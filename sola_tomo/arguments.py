"""What all public calls share: arguments checked by their annotations, and a short signature.

The check is as tolerant as NumPy. Any real number serves as a float, 2.0 as an int, an array as a
tuple, and a DataArray or a Series as an array. Ranges and choices are for each call to check.
"""

import inspect
import reprlib
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence, Sized
from datetime import datetime
from functools import cache, wraps
from io import TextIOBase
from numbers import Integral, Real
from os import PathLike
from types import NoneType, UnionType
from typing import (
    Any,
    Literal,
    TextIO,
    TypeVar,
    Union,
    Unpack,
    get_args,
    get_origin,
    get_type_hints,
)

import numpy as np
from numpy.typing import ArrayLike

from sola_tomo.errors import InputError

_Target = TypeVar("_Target", bound=Callable[..., Any])
_UNFIT = object()
_PLAIN = (NoneType, bool, int, float, str, tuple, list)
_WORDS: dict[Any, str] = {
    NoneType: "None",
    bool: "True or False",
    int: "a whole number",
    float: "a number",
    str: "text",
    PathLike: "a path",
    TextIO: "an open file",
    Callable: "a function",
    Mapping: "a dict",
    Iterable: "a list",
    np.ndarray: "an array of numbers",
}


def public(target: _Target) -> _Target:
    """Decorate a public function, or a public class with its constructor and methods.

    An argument of the wrong type then raises `InputError` before any work is done, and `help()`
    shows names and defaults only, since the docstring gives the types in words.
    """
    if not isinstance(target, type):
        return _checked(target)
    for name, member in list(vars(target).items()):
        if name == "__init__" or not name.startswith("_"):
            if inspect.isfunction(member):
                setattr(target, name, _checked(member))
            elif isinstance(member, classmethod):
                setattr(target, name, classmethod(_checked(member.__func__)))
    return target


def brief_signature(target: Callable[..., Any]) -> inspect.Signature:
    """The signature without annotations, and with constants by their names."""
    constants = vars(sys.modules[target.__module__])
    parameters = []
    for given in inspect.signature(target).parameters.values():
        brief = _Parameter(given.name, given.kind, default=given.default)
        if not isinstance(given.default, _PLAIN):
            brief.label = next((k for k, v in constants.items() if v is given.default), "")
        parameters.append(brief)
    return inspect.Signature(parameters)


class _Parameter(inspect.Parameter):
    label = ""

    def __str__(self) -> str:
        return f"{self.name}={self.label}" if self.label else super().__str__()


def _checked(function: Any) -> Any:
    signature = brief_signature(function)
    positional = [p.name for p in signature.parameters.values() if p.kind < p.VAR_POSITIONAL]

    def take(name: str, value: Any) -> Any:
        choices = _choices_by_name(function).get(name)
        if choices is None or (taken := _take(value, choices)) is not _UNFIT:
            return value if choices is None else taken
        call = function.__qualname__.removesuffix(".__init__")
        raise InputError(
            f"`{name}` must be {_describe(choices)}, not {_name_of(value)}. "
            f"See help(sola_tomo.{call})."
        )

    @wraps(function)
    def checked(*values: Any, **named: Any) -> Any:
        leading = [*map(take, positional, values), *values[len(positional) :]]
        return function(*leading, **{name: take(name, value) for name, value in named.items()})

    checked.__signature__ = signature  # type: ignore[attr-defined]
    return checked


@cache
def _choices_by_name(function: Any) -> dict[str, tuple[Any, ...]]:
    hints = get_type_hints(function)
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            rest = hints.pop(name, None)
            hints |= get_type_hints(get_args(rest)[0]) if get_origin(rest) is Unpack else {}
    return {name: _choices(hint) for name, hint in hints.items() if name[0] != "_"}


def _choices(hint: Any) -> tuple[Any, ...]:
    """The members of a union. NumPy's long list of what is like an array counts as one."""
    members = _members(hint)
    if set(like_arrays := _members(ArrayLike)) <= set(members):
        return (np.ndarray, *(member for member in members if member not in like_arrays))
    return members


def _members(hint: Any) -> tuple[Any, ...]:
    alias = get_origin(hint) or hint
    if type(alias).__name__ == "TypeAliasType":  # the `type` statement, which newer NumPy uses
        return _members(alias.__value__)
    if get_origin(hint) in (Union, UnionType):
        return tuple(member for part in get_args(hint) for member in _members(part))
    return (hint,)


def _take(value: Any, choices: tuple[Any, ...]) -> Any:
    """The value as the first of the types that it fits, or `_UNFIT`."""
    if type(value) in choices and not isinstance(value, np.ndarray):
        return value
    if choices == (str,) and isinstance(value, Integral):  # a name of digits, as pandas reads it
        return str(value)
    for hint in sorted(choices, key=lambda hint: _kind(hint) in (bool, int, float, np.ndarray)):
        if (taken := _take_as(value, hint)) is not _UNFIT:
            return taken
    return _UNFIT


def _kind(hint: Any) -> Any:
    return type(get_args(hint)[0]) if get_origin(hint) is Literal else get_origin(hint) or hint


def _take_as(value: Any, hint: Any) -> Any:
    kind = _kind(hint)
    if kind in (int, float):
        return _as_number(value, whole=kind is int)
    if kind is bool:
        return bool(value) if isinstance(value, Real | np.bool_ | None) else _UNFIT
    if kind is np.ndarray:
        return _as_array(value)
    if kind in (tuple, list, Sequence, Iterable):
        fits = _is_collection(value, kind, get_args(hint))
    elif kind is datetime:
        fits = isinstance(getattr(value, "datetime", value), datetime)  # as ObsPy's times have
    elif kind is TextIO:
        fits = isinstance(value, TextIOBase) or _is_collection(value, Iterable, ())
    else:
        is_testable = isinstance(kind, type) and kind is not Any
        fits = not is_testable or getattr(kind, "_is_protocol", False) or isinstance(value, kind)
    return value if fits else _UNFIT


def _as_number(value: Any, *, whole: bool) -> Any:
    if not isinstance(value, Real):
        if not (hasattr(value, "dtype") and value.dtype.kind in "biuf" and np.size(value) == 1):
            return _UNFIT
        value = np.asarray(value).item()
    if whole and not isinstance(value, Integral):
        return int(value) if float(value).is_integer() else _UNFIT
    return value


def _as_array(value: Any) -> Any:
    if hasattr(value, "to_numpy"):
        value = value.to_numpy()
    if hasattr(value, "dtype") and value.dtype.kind in "biufc":
        return value
    try:
        np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        return _UNFIT
    return _UNFIT if value is None else value


def _is_collection(value: Any, kind: Any, items: tuple[Any, ...]) -> bool:
    if isinstance(value, str):
        return items == (str,)
    if isinstance(value, bytes | Mapping) or not np.iterable(value):
        return False
    if kind is Iterable or not items or not isinstance(value, Sized):  # looking would use it up
        return True
    if kind is tuple and items[-1] is not Ellipsis:
        wanted = [_choices(item) for item in items]
    else:
        wanted = [_choices(items[0])] * len(value)
    return len(wanted) == len(value) and all(
        taken is not _UNFIT for taken in map(_take, value, wanted)
    )


def _describe(choices: tuple[Any, ...]) -> str:
    is_path = any(_kind(hint) is PathLike for hint in choices)
    words = [_words(hint) for hint in choices if not (is_path and hint is str)]
    *first, last = dict.fromkeys(words)
    return f"{', '.join(first)} or {last}" if first else last


def _words(hint: Any) -> str:
    kind, items = _kind(hint), get_args(hint)
    if get_origin(hint) is Literal:
        return f"one of {', '.join(map(repr, items))}"
    if kind in _WORDS:
        return _WORDS[kind]
    if kind in (tuple, list, Sequence):
        is_fixed = kind is tuple and items[-1] is not Ellipsis
        count = f"{len(items)} items" if is_fixed else "a list"
        is_uniform = len(set(items) - {Ellipsis}) == 1
        return f"{count} (each {_describe(_choices(items[0]))})" if is_uniform else count
    package, name = kind.__module__.partition(".")[0], kind.__name__
    origin = "" if package in ("sola_tomo", "builtins", name) else f" of {package}"
    return f"{'an' if name[0] in 'AEIOU' else 'a'} {name}{origin}"


def _name_of(value: Any) -> str:
    if value is None:
        return "None"
    kind = type(value)
    return f"{kind.__name__} {reprlib.repr(value)}" if kind in _PLAIN else kind.__name__
