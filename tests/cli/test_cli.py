import subprocess
import sys

import pytest
from support import ROOT

import sola_tomo as st
from sola_tomo.cli import build_parser, main
from sola_tomo.progress import progress_bar

COMMANDS = sorted(build_parser()._subparsers._group_actions[0].choices)


def test_help_loads_no_scientific_library():
    code = "import sys, sola_tomo.cli as c; c.build_parser().format_help(); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert not {"numpy", "scipy", "obspy", "matplotlib", "pandas", "pydantic"} & set(loaded)


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_has_help_and_is_in_the_manual(name, capsys):
    with pytest.raises(SystemExit) as stopped:
        main([name, "--help"])
    assert stopped.value.code == 0 and name in capsys.readouterr().out
    assert f"`{name}" in (ROOT / "docs/commands.md").read_text()


@pytest.mark.parametrize("name", [name for name in st.__all__ if name != "__version__"])
def test_each_public_name_is_documented(name):
    assert getattr(st, name).__doc__
    assert f"`{name}" in (ROOT / "docs/python.md").read_text()


def test_bad_input_exits_with_one_message(command, tmp_path):
    message = command("run", "-C", tmp_path, status=2)
    assert message.count("\n") == 1 and "sola-tomo init" in message
    assert "nowhere" in command("run", "-C", tmp_path / "nowhere", status=2)


def test_progress_reaches_a_log_file_as_whole_lines(caplog, capsys):
    with caplog.at_level("INFO", "sola_tomo"), progress_bar("Work", 4) as bar:
        bar.delay = bar.mininterval = 0
        bar.update()
    assert "25%" in caplog.messages[0] and caplog.messages[0].endswith("left")
    assert "\r" not in capsys.readouterr().err
