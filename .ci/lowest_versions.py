"""Prints the requirements of pyproject.toml for pip, each held to the lowest version it allows."""

import tomllib
from pathlib import Path

settings = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())
requirements = settings["build-system"]["requires"] + settings["project"]["dependencies"]
for extra in settings["project"]["optional-dependencies"].values():
    requirements += extra
for requirement in sorted(set(requirements)):
    if ">=" not in requirement:
        raise SystemExit(f"pyproject.toml gives no lowest version of {requirement}. Add one.")
    print(requirement.replace(">=", "=="))
