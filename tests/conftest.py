import os
from pathlib import Path

import matplotlib
import pytest
from quoted_crust import write_crust
from support import ROOT

from sola_tomo.cli import main

matplotlib.use("Agg")


@pytest.fixture(scope="session")
def shared():
    """Reference outputs and real data. They are other people's, so the repository lacks them."""
    folder = Path(os.environ.get("SOLA_TOMO_SHARED", ROOT.parent / "shared"))
    if not folder.is_dir():
        if os.environ.get("CI"):
            pytest.fail(f"CI needs the reference data in {folder}")
        pytest.skip(f"the reference data are not in {folder}; set SOLA_TOMO_SHARED")
    return folder


@pytest.fixture(scope="session")
def quoted_crust(tmp_path_factory):
    """A folder in the layout of CRUST1.0, which needs no reference data."""
    return write_crust(tmp_path_factory.mktemp("crust"))


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SOLA_TOMO_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    assert main(["demo", str(folder)]) == 0
    return folder


@pytest.fixture
def record_property(record_property):
    """The processes of `make test` can send each other plain numbers, but not NumPy's."""
    return lambda name, value: record_property(name, float(value))


@pytest.fixture
def command(capsys):
    """Runs `sola-tomo ...` in this process, checks its exit status and returns standard error."""

    def run(*arguments, status=0):
        found = main([str(argument) for argument in arguments])
        messages = capsys.readouterr().err
        assert found == status, messages
        return messages

    return run
