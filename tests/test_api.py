"""Every public name explains itself, with an example that runs, and checks its arguments."""

import doctest
import functools
import inspect
import re
import typing

import matplotlib.pyplot as plt
import pytest

import sola_tomo as st

PUBLIC = {name: getattr(st, name) for name in st.__all__ if not name.startswith("_")}
MEMBERS = {
    f"{owner}.{name}": getattr(kind, name)
    for owner, kind in PUBLIC.items()
    if isinstance(kind, type)
    for name, member in vars(kind).items()
    if not name.startswith("_")
    and (
        inspect.isfunction(member)
        or isinstance(member, property | functools.cached_property | classmethod)
    )
}
CALLS = {
    name: call
    for name, call in (PUBLIC | MEMBERS).items()
    if callable(call) and not (isinstance(call, type) and issubclass(call, Exception))
}
# The end of an argument's name, and how its description may give that unit.
UNITS = {
    "_km_s": "km/s",
    "_km": r"\bkm\b",
    "_s": r"\bs\b|second",
    "_m": r"\bm\b",
    "_mhz": "mHz",
    "_deg": "[Dd]egree",
    "_percent": "percent|%",
    "_gb": "GB",
}
LONGEST_SIGNATURE = 250


def _sections(docstring):
    summary, *rest = re.split(r"^(\w[\w ]*)\n-{3,}\n", docstring, flags=re.MULTILINE)
    return {"Summary": summary, **dict(zip(rest[::2], rest[1::2], strict=True))}


def _entries(section):
    """The description under each name."""
    found = re.findall(r"^(\S[^:\n]*)(?::.*)?\n((?: {4}.*\n?|\n)+)", section, re.MULTILINE)
    return {name.strip(" *"): text for names, text in found for name in names.split(",")}


def _arguments(call):
    names = inspect.signature(call).parameters
    return [name for name in names if name != "self" and not name.startswith("_")]


@pytest.mark.parametrize("name", PUBLIC | MEMBERS)
def test_it_has_a_summary(name):
    docstring = (PUBLIC | MEMBERS)[name].__doc__ or ""
    assert docstring.strip().partition("\n")[0].endswith(".")


@pytest.mark.parametrize("name", CALLS)
def test_each_argument_and_result_is_described(name):
    call = CALLS[name]
    sections = _sections(inspect.getdoc(call))
    described = _entries(sections.get("Parameters") or sections.get("Attributes", ""))
    assert sorted(described) == sorted(_arguments(call))
    for argument, text in described.items():
        unit = next((UNITS[end] for end in UNITS if argument.endswith(end)), "")
        assert re.search(unit, text), f"{argument} lacks its unit"
    if not isinstance(call, type) and call.__annotations__["return"] is not None:
        assert _entries(sections.get("Returns", ""))


@pytest.mark.parametrize(
    "name", PUBLIC | {k: v for k, v in MEMBERS.items() if ">>>" in str(v.__doc__)}
)
def test_its_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    text = _sections(inspect.getdoc((PUBLIC | MEMBERS)[name]))["Examples"]
    example, report = doctest.DocTestParser().get_doctest(text, {}, name, None, 0), []
    failed, tried = doctest.DocTestRunner(verbose=False).run(example, out=report.append)
    plt.close("all")
    assert not failed, "".join(report)
    assert tried > 1 and "SKIP" not in text


@pytest.mark.parametrize("name", CALLS)
def test_its_signature_is_short(name):
    signature = str(inspect.signature(CALLS[name]))
    assert len(signature) <= LONGEST_SIGNATURE
    assert not re.search(r":|->| at 0x", signature)


@pytest.mark.parametrize("name", CALLS)
def test_a_wrong_type_is_named(name):
    call = CALLS[name]
    annotations = getattr(call.__init__ if isinstance(call, type) else call, "__annotations__", {})
    for argument, parameter in inspect.signature(call).parameters.items():
        is_open = argument == "self" or str(parameter).startswith("*")
        if not is_open and argument[0] != "_" and annotations.get(argument) is not typing.Any:
            with pytest.raises(st.InputError, match=f"`{argument}`"):
                call(**{argument: object()})
