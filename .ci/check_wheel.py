"""Checks that an installed wheel loads the Fortran runtime that it carries, not the system's."""

import importlib
import pkgutil
import sys
from importlib.machinery import ExtensionFileLoader
from pathlib import Path

import sola_tomo

for module in pkgutil.iter_modules(sola_tomo.__path__, "sola_tomo."):
    if isinstance(module.module_finder.find_spec(module.name).loader, ExtensionFileLoader):
        print(importlib.import_module(module.name).__name__)

mapped = {
    Path(row.split(maxsplit=5)[-1]) for row in Path("/proc/self/maps").read_text().splitlines()
}
runtime = sorted(path for path in mapped if path.name.startswith(("libgfortran", "libquadmath")))
print(*runtime, sep="\n")
if not all(path.is_relative_to(Path(sys.prefix).resolve()) for path in runtime):
    sys.exit("The wheel loaded a Fortran library of the system.")
if not any(path.parent.name == "sola_tomo.libs" for path in runtime):
    sys.exit("The wheel carries no Fortran runtime.")
