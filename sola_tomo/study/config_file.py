"""Reading the YAML file of a study, with errors that name the line."""

import difflib
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, get_args, get_origin

import yaml
from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo

from sola_tomo.errors import InputError, file_error
from sola_tomo.progress import log
from sola_tomo.study.config import Config
from sola_tomo.text.files import read_text
from sola_tomo.text.numbers import is_number, to_number, with_decimal_point

_Place = tuple[str | int, ...]
# Keys whose values are words from a fixed list, in any letter case.
_CHOICES = ("waves", "eta", "shape", "theory", "method", "uncertainty", "crust_route")
_MOST_VALUES = 100_000


def read_config(path: Path) -> Config:
    """Every value is read as text and converted by its setting, so `007` or `NO` stays as typed."""
    if not path.is_file():
        raise file_error(
            path, None, "no study here. Make one with `sola-tomo init DIR`, or use -C DIR."
        )
    try:
        root = yaml.compose(_without_title(path).expandtabs(2), Loader=yaml.BaseLoader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        problem = getattr(error, "problem", None) or "not YAML"
        cure = "Write `key: value`, and put quotes around values with : * [ or {."
        raise file_error(path, mark.line + 1 if mark else None, f"{problem}. {cure}") from None
    except RecursionError:
        raise file_error(path, None, "it is nested too deeply. Simplify it.") from None
    if not isinstance(root, yaml.MappingNode):
        raise file_error(path, 1, "expected lines of `key: value`, starting with `basename: NAME`.")
    lines: dict[_Place, int] = {}
    values = _convert(path, root, (), lines)
    try:
        return Config.model_validate(values)
    except ValidationError as error:
        first = min(error.errors(), key=lambda problem: problem["type"] == "missing")
        raise _explain(path, first, lines) from None


def _without_title(path: Path) -> str:
    """Words on the first line, above the settings, are a title unless they resemble a setting."""
    text = read_text(path)
    title = re.match(r"\s*(([^\W\d]\w*)[^:=\n]*)\n(?=\s*(#|\w+:))", text)
    if not title:
        return text
    number = text.count("\n", 0, title.start(1)) + 1
    if difflib.get_close_matches(title[2].lower(), Config.model_fields, 1, 0.8):
        raise file_error(path, number, "write `key: value`, or start a title with #.")
    log.info("%s, line %d is taken as a title.", path, number)
    return text[: title.start(1)] + text[title.end(1) :]


def _convert(path: Path, node: yaml.Node, place: _Place, lines: dict[_Place, int]) -> Any:
    lines.setdefault(place, node.start_mark.line + 1)
    if len(place) > 6 or len(lines) > _MOST_VALUES:
        raise file_error(path, lines[place], "too many or too deeply nested values. Simplify them.")
    if isinstance(node, yaml.SequenceNode):
        return [_convert(path, item, (*place, i), lines) for i, item in enumerate(node.value)]
    if isinstance(node, yaml.MappingNode):
        mapping = {}
        for key_node, value_node in node.value:
            key, line = str(key_node.value).strip().lower(), key_node.start_mark.line + 1
            if (*place, key) in lines:
                raise file_error(path, line, f"{key} is set twice. Remove one.")
            lines[(*place, key)] = line
            value = _convert(path, value_node, (*place, key), lines)
            if value is not None or not _may_be_blank((*place, key)):
                mapping[key] = value
        return mapping
    text = node.value
    if not getattr(node, "style", None):
        if text.lower() in ("", "~", "null"):
            return None
        field = _field(place)
        if field and _is_one_number(field.annotation):
            text = with_decimal_point(text)
        if is_number(text) and "." in text and "d" in text.lower():
            return repr(to_number(text))
    return text.lower() if any(key in _CHOICES for key in place) else text


def _group(place: Sequence[str | int]) -> type[BaseModel] | None:
    """The group of settings at a place in the file, if it is one."""
    group: type[BaseModel] = Config
    for key in place:
        if isinstance(key, int) and group is not Config:
            continue  # an item of a list of groups
        field = group.model_fields.get(str(key))
        inner = _groups_in(field.annotation) if field else []
        if not inner:
            return None
        group = inner[0]
    return group


def _groups_in(kind: Any) -> list[type[BaseModel]]:
    if isinstance(kind, type) and not get_args(kind) and issubclass(kind, BaseModel):
        return [kind]
    return [group for part in get_args(kind) for group in _groups_in(part)]


def _field(place: _Place) -> FieldInfo | None:
    group = _group(place[:-1])
    return group.model_fields.get(str(place[-1])) if group else None


def _is_one_number(kind: Any) -> bool:
    return kind is float or (
        get_origin(kind) is not tuple and any(map(_is_one_number, get_args(kind)))
    )


def _may_be_blank(place: _Place) -> bool:
    """A key without a value is as good as absent only if its default is nothing, or a group."""
    field = _field(place)
    return field is not None and (field.default in (None, (), "") or _group(place) is not None)


def _explain(path: Path, error: Any, lines: dict[_Place, int]) -> InputError:
    place = tuple(error["loc"])
    known = next(place[:n] for n in range(len(place), -1, -1) if place[:n] in lines)
    name = ".".join(
        key
        for key in (place if error["type"] in ("missing", "extra_forbidden") else known)
        if isinstance(key, str)
    )
    if error["type"] == "extra_forbidden" and str(place[-1]).isdigit():
        problem = f"a comma cuts a number before {place[-1]}. Use a decimal point."
    elif error["type"] == "extra_forbidden":
        problem = f"unknown key {name}. {_suggest(place)}"
    elif error["type"] == "missing" and isinstance(place[-1], str):
        problem = f"{name} is missing. Add it."
    else:
        message = error["msg"].removeprefix("Value error, ").replace("Input should", "it should")
        message = re.sub(r", unable to .*| or instance of \w+", "", message).replace(
            "tuple", "list"
        )
        given = f" (found {error['input']!r})" if isinstance(error["input"], str) else ""
        problem = f"{name}{': ' if name else ''}{message.rstrip('.')}{given}."
        if isinstance(error["input"], str) and re.search(r"\d ?[,;] ?\d", error["input"]):
            problem += " Use a decimal point, no thousands mark, and [a, b] for a list."
        if not name:
            known = (message.partition(":")[0],)
    return file_error(path, lines.get(known), problem)


def _suggest(place: _Place) -> str:
    group = _group(place[:-1]) or Config
    if close := difflib.get_close_matches(str(place[-1]), group.model_fields, 1):
        return f"Did you mean {close[0]}?"
    for name in Config.model_fields:
        if (inner := _group([name])) and place[-1] in inner.model_fields:
            return f"It belongs under {name}."
    return f"Choose from {', '.join(group.model_fields)}."
