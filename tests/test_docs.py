"""The manual's examples run, and it mentions every setting."""

import json
import re
import shlex

import matplotlib.pyplot as plt
import pytest
from support import ROOT

from sola_tomo.study.config import Config
from sola_tomo.study.config_file import _group, read_config

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def _examples(page, language, mark=""):
    """The code blocks that follow a comment with just that mark."""
    blocks = re.findall(
        rf"(?:<!-- (.*) -->\n)?```{language}\n((?s:.*?))```", (ROOT / "docs" / page).read_text()
    )
    found = [code for comment, code in blocks if comment == mark]
    assert found
    return found


@pytest.mark.parametrize("page", ["python.md", "spmst.md", "measure_adj.md"])
def test_python_examples(page):
    exec("\n".join(_examples(page, "python")), {})


def test_python_examples_in_the_demo(demo, monkeypatch):
    monkeypatch.chdir(demo)
    exec("\n".join(_examples("python.md", "python", "in the demo")), {})


@pytest.mark.parametrize("mark", ["offline", "offline, in the demo"])
def test_commands_of_the_tutorial(demo, command, mark):
    for line in "".join(_examples("tutorial.md", "sh", mark)).splitlines():
        command(*shlex.split(line)[1:], "-C", demo)


def test_settings_of_the_tutorial(tmp_path):
    for text in _examples("tutorial.md", "yaml"):
        (tmp_path / "settings").write_text(text)
        assert read_config(tmp_path / "settings").basename in text


def test_every_setting_is_explained():
    general, *sections = (ROOT / "docs/configuration.md").read_text().split("\n## ")
    for name in Config.model_fields:
        group = _group([name])
        text = next(s for s in sections if s.startswith(f"`{name}`")) if group else general
        assert not [
            key for key in (group.model_fields if group else [name]) if f"`{key}`" not in text
        ]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings
            ]


def test_the_notebook_runs(demo, tmp_path, monkeypatch):
    """Its cells are plain Python. It finds the demo made already, as on a user's second visit."""
    (tmp_path / "demo").symlink_to(demo)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(plt, "show", lambda: (plt.gcf().canvas.draw(), plt.close()))
    cells = json.loads((ROOT / "examples/first_study.ipynb").read_text(encoding="utf-8"))["cells"]
    names = {}
    for cell in cells:
        if cell["cell_type"] == "code":
            exec(compile("".join(cell["source"]), cell["id"], "exec"), names)
    assert (tmp_path / "my_figure.pdf").stat().st_size > 10_000
