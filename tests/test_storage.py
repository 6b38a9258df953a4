"""An output's path may be a link or a pipe, which must stay what it is."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from sola_tomo import Grid, SolaTomoError
from sola_tomo.data.netcdf import on_grid, write_netcdf
from sola_tomo.storage import replacing, write_text


@pytest.mark.parametrize("exists", [True, False])
def test_a_link_stays_and_its_target_is_written(tmp_path, exists):
    target, link = tmp_path / "disk/stored", tmp_path / "out.npy"
    target.parent.mkdir()
    if exists:
        target.write_text("old")
    (tmp_path / "middle").symlink_to("disk/stored")
    link.symlink_to("middle")
    with replacing(link) as temporary:
        np.save(temporary, [1, 2])
    assert link.readlink() == Path("middle") and np.load(target).tolist() == [1, 2]
    with pytest.raises(KeyboardInterrupt), replacing(link) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert np.load(target).tolist() == [1, 2]
    assert not list(tmp_path.rglob(".partial-*"))


def test_a_loop_of_links_is_reported(tmp_path):
    (link := tmp_path / "loop").symlink_to("loop")
    with pytest.raises(SolaTomoError, match="loop: cannot be written"):
        write_text(link, "text")
    assert link.is_symlink()


@pytest.mark.parametrize("name", ["pipe", "link"])
def test_a_pipe_gets_even_a_format_that_needs_seeking(tmp_path, name):
    os.mkfifo(pipe := tmp_path / "pipe")
    (tmp_path / "link").symlink_to(pipe)
    field = on_grid(Grid.regular(90), np.arange(8.0), "test", "1")
    with ThreadPoolExecutor(1) as pool:
        received = pool.submit(pipe.read_bytes)
        try:
            write_netcdf(tmp_path / name, {"field": field}, "test", {})
        except BaseException:
            pipe.write_bytes(b"")  # or the reader would wait for ever
            raise
    (tmp_path / "copy.nc").write_bytes(received.result())
    np.testing.assert_array_equal(xr.load_dataset(tmp_path / "copy.nc")["field"], field)
    assert pipe.is_fifo() and (tmp_path / "link").is_symlink()


def test_a_link_to_the_standard_output_adds_to_it(tmp_path):
    (log := tmp_path / "log").write_text("first\n")
    (tmp_path / "link").symlink_to(log)
    script = "import sys, sola_tomo.storage as s; s.write_text(sys.argv[1], 'second')"
    with log.open("a") as output:
        subprocess.run([sys.executable, "-c", script, tmp_path / "link"], stdout=output, check=True)
    assert log.read_text() == "first\nsecond"
