"""Settings for `make docs`, in which Sphinx builds the README, docs/ and the API reference."""

import re
from pathlib import Path

import sola_tomo

ROOT = Path(__file__).parents[1]
# The parts of the reference, and the folders of the package whose public names each one holds.
PARTS = {
    "Studies": ["study"],
    "SOLA on any matrix": ["sola", "inversion"],
    "Sources, stations and delays": ["data", "measurement"],
    "Radial models, modes and seismograms": ["earth", "normal_modes"],
    "Grids and sensitivity kernels": ["parameterizations", "kernels"],
    "Regional ray tomography": ["rays"],
    "Plots": ["graphics"],
    "The files of other programs": ["compat"],
    "Errors": ["errors"],
}

project, release = "sola-tomo", sola_tomo.__version__
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "docs/*/*.md", "docs/*.rst"]
exclude_patterns = [".*", "build", "inputs", "outputs", "figures"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
html_theme, html_show_copyright = "furo", False

# The pages are written for GitHub, with its anchors and its notation for equations.
myst_heading_anchors = 4
myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
suppress_warnings = ["misc.highlighting_failure", "myst.xref_missing"]  # a test follows the links

default_role = "code"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
autosummary_generate = False
napoleon_use_ivar, napoleon_use_rtype = True, False


def _contents(readme: str) -> str:
    """The sidebar, with the pages in the order in which the README's table links to them."""
    rows = "\n".join(line for line in readme.splitlines() if line.startswith("|"))
    linked = re.findall(r"\((docs/\w+\.md)", rows)
    pages = sorted(f"docs/{path.name}" for path in ROOT.glob("docs/*.md"))
    listed = "\n".join(dict.fromkeys([*linked, *pages, "docs/reference.rst"]))
    return f"\n```{{toctree}}\n:hidden:\n\n{listed}\n```\n"


def _reference() -> str:
    """Every public name under its part. A folder that PARTS lacks stops the build."""
    title_of = {folder: title for title, folders in PARTS.items() for folder in folders}
    names: dict[str, list[str]] = {title: [] for title in PARTS}
    for name in sola_tomo.__all__:
        if not name.startswith("_"):
            names[title_of[getattr(sola_tomo, name).__module__.split(".")[1]]].append(name)
    lines = []
    for title, members in names.items():
        lines += ["", title, "-" * len(title), "", ".. autosummary::", "   :nosignatures:", ""]
        lines += [f"   {name}" for name in members]
        for name in members:
            if isinstance(getattr(sola_tomo, name), type):
                lines += ["", f".. autoclass:: {name}", "   :members:"]
                lines += ["   :exclude-members: model_config"]
            else:
                lines += ["", f".. autofunction:: {name}"]
    return "\n".join(lines) + "\n"


def _complete(_app: object, page: str, source: list[str]) -> None:
    if page == "docs/reference":
        source[0] += _reference()
    else:
        source[0] = re.sub(r"\$`([^`]+)`\$", r"$\1$", source[0])  # GitHub's other inline form
        source[0] += _contents(source[0]) if page == root_doc else ""
        if parts := re.findall(r"^- \[.*\]\((\w+/\w+\.md)\)$", source[0], re.MULTILINE):
            source[0] += "\n```{toctree}\n:hidden:\n\n" + "\n".join(parts) + "\n```\n"


def setup(app) -> None:
    app.connect("source-read", _complete)
