"""Work shared among copies of a process. Each case has a process of its own, without threads."""

import subprocess
import sys
import textwrap
import time
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux has the helpers")

START = """\
import logging, os, pathlib, threading, time
from sola_tomo.processes import in_processes
from sola_tomo.progress import log
from sola_tomo.threads import using_cores

first, mark = os.getpid(), pathlib.Path("mark")

def helped(item):
    "The first item waits until a helper has taken another."
    if os.getpid() != first:
        mark.write_text(str(os.getpid()))
    for _ in range(3000 * (item == 0)):
        if mark.exists():
            break
        time.sleep(0.01)
    return os.getpid() != first

with using_cores(2):
"""


def _run(folder, code):
    program = START + textwrap.indent(textwrap.dedent(code), "    ")
    return subprocess.run(
        [sys.executable, "-c", program], cwd=folder, capture_output=True, text=True
    )


def test_results_come_in_order_and_a_helpers_warnings_reach_the_log(tmp_path):
    code = """
        def work(item):
            if helped(item) and item == 1:
                log.warning("100 %% of %s", "this")
            return item**2
        log.addHandler(seen := logging.handlers.BufferingHandler(9))
        print(in_processes(work, range(6), ""), [one.getMessage() for one in seen.buffer])
    """
    assert _run(tmp_path, code).stdout == "[0, 1, 4, 9, 16, 25] ['100 % of this']\n"


def test_what_a_dead_helper_left_is_done_again(tmp_path):
    code = "print(in_processes(lambda item: os._exit(9) if helped(item) else item, range(5), ''))"
    assert _run(tmp_path, code).stdout == "[0, 1, 2, 3, 4]\n"
    assert (tmp_path / "mark").exists()


def test_a_helpers_error_is_raised_once_by_the_caller(tmp_path):
    done = _run(tmp_path, "in_processes(lambda item: helped(item) / (item - 1), range(5), '')")
    assert done.returncode == 1 and done.stderr.count("ZeroDivisionError") == 1


def test_no_helper_starts_beside_another_thread(tmp_path):
    code = """
        threading.Thread(target=time.sleep, args=[60], daemon=True).start()
        print(set(in_processes(lambda _: time.sleep(0.05) or os.getpid() - first, range(9), "")))
    """
    assert _run(tmp_path, code).stdout == "{0}\n"


def test_a_helper_ends_when_its_caller_is_killed(tmp_path):
    code = """
        def work(item):
            if not helped(item):
                os.kill(first, 9)
            pathlib.Path(f"item{item}").touch()
            time.sleep(0.2)
        in_processes(work, range(200), "")
    """
    assert _run(tmp_path, code).returncode == -9  # this waits until the helper closes its output
    time.sleep(0.3)
    assert 0 < len(list(Path(tmp_path).glob("item*"))) < 100
