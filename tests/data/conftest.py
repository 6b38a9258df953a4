import pytest

import sola_tomo as st


@pytest.fixture
def read(tmp_path):
    """`read_delays` of a file with this text."""

    def write_and_read(text, name="table.txt", **facts):
        (tmp_path / name).write_text(text)
        return st.read_delays(tmp_path / name, **facts)

    return write_and_read
