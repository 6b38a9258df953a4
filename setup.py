"""Has meson and f2py build the Fortran cores. The metadata is in pyproject.toml."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError

CORES = ("_mineos", "_ffswk", "_ffswk_256", "_spm", "_products")


class MesonBuild(build_ext):
    def build_extensions(self) -> None:
        meson = [sys.executable, "-m", "mesonbuild.mesonmain"]
        with tempfile.TemporaryDirectory() as folder:
            if subprocess.run([*meson, "setup", folder, str(Path(__file__).parent)]).returncode:
                raise CompileError(
                    "sola-tomo needs gfortran, a C compiler and Python's headers. Install what is "
                    "missing above, as with `sudo apt-get install gfortran python3-dev`."
                )
            subprocess.run([*meson, "compile", "-C", folder], check=True)
            for extension in self.extensions:
                target = Path(self.get_ext_fullpath(extension.name))
                target.parent.mkdir(parents=True, exist_ok=True)
                shutil.copy2(Path(folder) / target.name, target)


setup(
    ext_modules=[Extension(f"sola_tomo.{name}", []) for name in CORES],
    cmdclass={"build_ext": MesonBuild},
)
