"""File systems without locks, and two runs in one study."""

import errno
import fcntl
import os
import shutil
import subprocess
import sys
import threading
import time

import filelock
import pytest
import xarray as xr
from support import write_study

from sola_tomo.study.folder import Study

# NFS without its lock daemon, Lustre without `-o flock`, and Cray's DVS.
FAILURES = [errno.ENOLCK, errno.ENOSYS, 524]
SCRIPT = """
import {first}
import numpy as np
from sola_tomo import Grid
from sola_tomo.data.netcdf import on_grid, read_netcdf, write_netcdf
field = read_netcdf("old.nc", "test")["field"].values
write_netcdf("new.nc", {{"field": on_grid(Grid.regular(90), 2 * field, "x", "1")}}, "test", {{}})
assert read_netcdf("new.nc", "test")["field"].sum() == 56
"""


@pytest.fixture
def study(tmp_path):
    (tmp_path / "outputs").mkdir()
    return Study.open(write_study(tmp_path, "basename: x\n"))


@pytest.mark.parametrize("number", FAILURES)
def test_a_run_goes_on_without_the_lock(study, monkeypatch, caplog, number):
    def flock(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(fcntl, "flock", flock)
    outputs = study.folder / "outputs"
    (outputs / ".lock").write_text("4242\nanother-node\n")  # as a killed run of 0.2.0 left it
    for name in (".partial-live", ".partial-dead"):
        (outputs / name).touch()
    os.utime(outputs / ".partial-dead", (0, 0))
    with study.working():
        assert [path.name for path in outputs.glob(".partial-*")] == [".partial-live"]
    assert f"{outputs / '.lock'} cannot be locked" in caplog.text


def test_a_run_waits_for_the_lock_that_earlier_releases_take(study, caplog):
    path, entered = study.folder / "outputs/.lock", threading.Event()

    def run():
        with study.working():
            entered.set()

    with filelock.FileLock(path):
        (thread := threading.Thread(target=run, daemon=True)).start()
        while not (caplog.text or entered.is_set()):
            time.sleep(0.01)
        assert not entered.wait(0.1) and f"holds {path}. Waiting" in caplog.text
    thread.join(10)
    assert entered.is_set()
    with study.working(), pytest.raises(filelock.Timeout):
        filelock.FileLock(path).acquire(timeout=0)


@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("cc"), reason="needs Linux and cc")
@pytest.mark.parametrize(("first", "start"), [("sola_tomo", b"\x89HDF"), ("netCDF4", b"CDF")])
def test_netcdf_needs_no_lock_whichever_is_imported_first(tmp_path, first, start):
    """HDF5 calls the C library, so only a preloaded library can take its locks away."""
    source = "#include <errno.h>\nint flock(int f, int how) { errno = ENOLCK; return -1; }\n"
    compiler = ["cc", "-shared", "-fPIC", "-x", "c", "-", "-o", tmp_path / "unlocked.so"]
    subprocess.run(compiler, input=source, text=True, check=True)
    attributes = {"format": "sola-tomo test", "format_version": 1}
    xr.Dataset({"field": ("cell", list(range(8)))}, attrs=attributes).to_netcdf(tmp_path / "old.nc")
    environment = os.environ | {"LD_PRELOAD": "./unlocked.so"}
    environment.pop("HDF5_USE_FILE_LOCKING")
    script = [sys.executable, "-c", SCRIPT.format(first=first)]
    subprocess.run(script, cwd=tmp_path, env=environment, check=True)
    assert (tmp_path / "new.nc").read_bytes().startswith(start)
    written = xr.load_dataset(tmp_path / "new.nc")
    assert written["field"].values.ravel().tolist() == list(range(0, 16, 2))
    assert written.attrs["geospatial_lat_units"] == "degrees_north"
