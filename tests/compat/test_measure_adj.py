"""The drop-in and its companions as users meet them: faults, options, odd input and figures."""

import re
from pathlib import Path

import numpy as np
import obspy
import pytest
from matplotlib.figure import Figure
from obspy.io.sac import SACTrace

from sola_tomo.compat.measure_adj import run
from sola_tomo.compat.measure_adj.failures import Failures
from sola_tomo.compat.measure_adj.formats import exponent_format, free_format
from sola_tomo.compat.measure_adj.inputs import read_parameters, read_window_list
from sola_tomo.compat.measure_adj.results import read_run
from sola_tomo.errors import InputError
from sola_tomo.graphics.adjoint import draw_station

PARAMETERS = {
    "axis": "0.0 1.0 1000",
    "imeas": "7",
    "channel": "LH",
    "periods": "100.0 20.0",
    "bandpass": ".false.",
    "details": ".false.",
    "files": ".false.",
    "sources": ".true.",
    "delays": "-15.0 15.0",
    "amplitudes": "-1.5 1.5",
    "correlation": "0.69",
    "errors": "1",
    "delay_sigma": "2.0",
    "amplitude_sigma": "0.5",
    "itaper": "3",
    "tapers": "0.02 2.5",
    "dt_fac": "2.0",
    "err_fac": "2.5",
    "dt_max_scale": "3.5",
    "cycles": "1.5",
}
WINDOW = "200 800"
GOOD = ("d.sac", "s.sac", [WINDOW])
CMTSOLUTION = """ PDE 2020  1  1  0  0  0.00  0.0  0.0  10.0 6.0 6.0 TEST
event name: quake
time shift: 0
half duration: 0
latitude: 0
longitude: 0
depth: 10
""" + "".join(f"M{axes}: 1e25\n" for axes in ("rr", "tt", "pp", "rt", "rp", "tp"))


def packet(name, centre_s=500.0, gain=1.0, samples=1000, step_s=1.0, **header):
    time_s = step_s * np.arange(samples) - centre_s
    data = gain * np.exp(-((time_s / 50) ** 2)) * np.sin(2 * np.pi * time_s / 40)
    header = {"kstnm": "A", "knetwk": "XX", "kcmpnm": "LHZ", "b": 0.0, "dist": 2000.0} | header
    header = {key: value for key, value in header.items() if value is not None}
    SACTrace(data=data.astype(np.float32), delta=step_s, stla=0.0, stlo=18.0, **header).write(name)


def set_up(*pairs, **changes):
    rows = [f"{value}  # {key}\n" for key, value in (PARAMETERS | changes).items()]
    Path("MEASUREMENT.PAR").write_text("".join(rows))
    lines = [len(pairs)]
    for observed, synthetic, windows in pairs:
        lines += [observed, synthetic, len(windows), *windows]
    Path("MEASUREMENT.WINDOWS").write_text("".join(f"{line}\n" for line in lines))


def chi():
    """window_chi, with its columns counted from 1 as the manual does."""
    rows = [line[30:].split() for line in Path("window_chi").read_text().splitlines()]
    return np.pad(np.array(rows, dtype=float), [(0, 0), (5, 0)])


def source(name="A.XX.LHZ.iker07.adj", folder="OUTPUT_FILES"):
    return np.loadtxt(Path(folder, name))[:, 1]


def assert_close(found, expected, tolerance=1e-9):
    assert np.linalg.norm(found - expected) < tolerance * np.linalg.norm(expected)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """Data that are 4 s late and 1.2 times too large."""
    monkeypatch.chdir(tmp_path)
    packet("d.sac", 504, 1.2)
    packet("s.sac")


@pytest.mark.parametrize("tapers", ["0.02 2.5", "0.02 0.5"])
def test_known_delay_with_twenty_lines_and_even_one_taper(tapers, command):
    set_up(GOOD, tapers=tapers)
    command("measure_adj")
    (row,) = chi()
    assert row[6] == 7
    assert row[[13, 14, 15, 29]] == pytest.approx([4, np.log(1.2), 4, (4 / 2) ** 2 / 2], rel=1e-4)


def test_late_windows_and_long_output(command):
    set_up(GOOD)
    command("measure_adj")
    early, early_row = source(), chi()[0]
    packet("d.sac", 90504, 1.2, samples=91000)
    packet("s.sac", 90500, samples=91000)
    set_up(("d.sac", "s.sac", ["90200 90800"]), axis="0 1 91000")
    command("measure_adj")
    assert_close(source()[90000:], early, 1e-3)
    assert chi()[0, 9:20] == pytest.approx(early_row[9:20])


def test_a_window_longer_than_the_original_spectra(command):
    packet("d.sac", 504, samples=50000, step_s=0.02)
    packet("s.sac", samples=50000, step_s=0.02)
    set_up(("d.sac", "s.sac", ["100 900"]))
    command("measure_adj")
    assert chi()[0, [6, 13]] == pytest.approx([7, 4], rel=1e-3)


def test_two_pairs_on_one_channel_add_up(command):
    packet("e.sac", 497, samples=1800, step_s=0.5)
    packet("t.sac", samples=1800, step_s=0.5)
    other, parts = ("e.sac", "t.sac", ["300 700"]), []
    for pairs in ([GOOD], [other], [GOOD, other]):
        set_up(*pairs, files=".true.")
        command("measure_adj")
        parts.append(np.append(source(), np.loadtxt("window_chi_sum")))
    assert_close(parts[2], parts[0] + parts[1])
    delays_s = [np.loadtxt(f"OUTPUT_FILES/A.XX.LHZ.0{n}.mtm.dt_cc")[0] for n in (1, 2)]
    assert delays_s == [4, -3]


def test_one_file_as_both_records_switches_that_pair_only(command):
    set_up(("s.sac", "s.sac", [WINDOW]), GOOD, imeas="5")
    assert "imeas 3" in command("measure_adj")
    assert list(chi()[:, 6]) == [3, 5]


def test_a_pair_without_windows_has_no_source(command):
    set_up(("d.sac", "s.sac", []))
    assert "no windows" in command("measure_adj")
    assert not list(Path("OUTPUT_FILES").iterdir())


@pytest.mark.parametrize(
    ("header", "window", "message"),
    [
        (None, WINDOW, "bad.sac: no such file"),
        ({"gain": 0}, WINDOW, "record is zero"),
        ({"gain": np.nan}, WINDOW, "NaN"),
        ({"step_s": 0.5}, WINDOW, "Resample"),
        ({"b": 3.0}, WINDOW, "same start"),
        ({}, "800 200", "earlier time first"),
        ({}, "2000 2500", "outside the record"),
        ({}, "500 502", "Lengthen"),
    ],
)
@pytest.mark.parametrize("role", [0, 1])
def test_a_failure_is_named_and_costs_only_itself(header, window, message, role, command):
    names = ["good.sac", "good.sac"]
    names[role] = "bad.sac"
    packet("good.sac", kstnm="B")
    if header is not None:
        packet("bad.sac", kstnm="B", **header)
    set_up((*names, [window]), GOOD)
    errors = command("measure_adj", status=2)
    assert re.search(r"MEASUREMENT.WINDOWS, line \d.*window 1", errors)
    assert message in errors
    assert "bad.sac" in errors
    assert [path.name for path in Path("OUTPUT_FILES").iterdir()] == ["A.XX.LHZ.iker07.adj"]
    assert np.loadtxt("window_chi_sum") == pytest.approx(2, rel=1e-4)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"imeas": "9"}, "line 2: imeas is 9"),
        ({"imeas": "5", "itaper": "1"}, "line 15: ITAPER 1"),
        ({"axis": "0 1 30"}, "line 1: .* at least 40"),
        ({"axis": "0 0 1000"}, "line 1: DT"),
        ({"axis": "0 1 1e12"}, "line 1: npts"),
        ({"channel": "../"}, "line 3"),
        ({"periods": "20 100"}, "line 4: TSHORT and TLONG"),
        ({"periods": "100 1.5"}, "longer than 2 s"),
        ({"bandpass": "maybe"}, "line 5: RUN_BANDPASS"),
        ({"delays": "15"}, "line 9: expected TSHIFT_MIN, TSHIFT_MAX"),
        ({"periods": "1,000 20"}, "line 4: .*decimal points"),
        ({"correlation": "0,69"}, "line 11: .*decimal points"),
        ({"errors": "2", "tapers": "0.02 0.5"}, "line 16: .*one taper"),
        ({"cycles": ""}, "needs 20 or 21"),
    ],
)
def test_bad_parameters_name_their_line(changes, message, command):
    set_up(GOOD, **changes)
    assert re.search(message, command("measure_adj", status=2))


def test_lost_parts_and_stale_sources_are_warned_of(command):
    set_up(("d.sac", "s.sac", ["200 1500"]), axis="0 1 600")
    Path("OUTPUT_FILES").mkdir()
    Path("OUTPUT_FILES/OLD.XX.LHZ.iker07.adj").touch()
    warnings = command("measure_adj", "-q")
    assert all(text in warnings for text in ("clipped", "cut off", "OLD.XX.LHZ.iker07.adj"))


def test_a_station_name_stays_inside_the_output_folder(command):
    packet("s.sac", kstnm="../up")
    set_up(GOOD)
    command("measure_adj")
    assert [path.parent.name for path in Path().rglob("*.adj")] == ["OUTPUT_FILES"]


@pytest.mark.parametrize("threshold", [1, 1000], ids=["processes", "threads"])
def test_parallel_equals_serial(threshold, command, monkeypatch):
    monkeypatch.setattr(run, "_WINDOWS_WORTH_PROCESSES", threshold)
    for name in "BC":
        packet(f"{name}.sac", 498, kstnm=name)
    set_up(GOOD, ("d.sac", "B.sac", [WINDOW, "400 600"]), ("d.sac", "C.sac", [WINDOW]), GOOD)
    outputs = []
    for jobs in (1, 2):
        command("measure_adj", "--jobs", jobs)
        paths = [*Path().glob("window_*"), *Path().glob("OUTPUT_FILES/*")]
        outputs.append({path: path.read_bytes() for path in paths})
        for path in paths:
            path.unlink()
    assert outputs[0] == outputs[1]
    assert len(outputs[0]) == 6


def test_category_weights(command):
    """At 2000 km the first window is a body wave, and the other two are surface waves."""
    windows, parts = ["300 520", "400 700", "450 650"], []
    for window in windows:
        set_up(("d.sac", "s.sac", [window]))
        command("measure_adj")
        parts.append(np.append(source(), np.loadtxt("window_chi_sum")))
    set_up(("d.sac", "s.sac", windows))
    for options, weights in (
        ([], [1, 0.5, 0.5]),
        (["P_SV_Z=3"], [3, 0.5, 0.5]),
        (["--surface-velocity", 8], [1 / 3] * 3),
    ):
        command("measure_adj", "--weighting", *options)
        assert_close(np.append(source(), np.loadtxt("window_chi_sum")), np.dot(weights, parts))
    assert "love_t" in command("measure_adj", "--weighting", "love=1", status=2)


@pytest.mark.parametrize(("imeas", "value"), [(5, 4), (6, np.log(1.2)), (7, 4), (8, np.log(1.2))])
def test_ray_density_is_the_source_of_a_unit_measurement(imeas, value, command):
    set_up(GOOD, imeas=imeas, errors="0")
    command("measure_adj")
    set_up(GOOD, imeas=imeas)
    command("measure_adj", "--ray-density")
    name = f"A.XX.LHZ.iker0{imeas}"
    assert_close(source(f"{name}.density.adj"), source(f"{name}.adj") / value, 1e-3)


def test_no_waveform_difference_gives_the_data(command):
    set_up(GOOD, imeas="1", periods="400 8")
    command("measure_adj", "--no-waveform-difference")
    assert_close(source("A.XX.LHZ.iker01.adj"), obspy.read("d.sac")[0].data, 1e-3)
    set_up(GOOD)
    assert "imeas 1" in command("measure_adj", "--no-waveform-difference", status=2)


@pytest.mark.parametrize(
    ("change", "encoding"),
    [
        (lambda text: text.replace("\n", "\r\n\r\n"), "utf-16"),
        (lambda text: "My event\n" + re.sub(r"(\d) ", "\\1\t", text), "utf-8-sig"),
        (lambda text: re.sub(r"(\d) ", r"\1;", re.sub(r"(\d)\.(\d)", r"\1,\2", text)), "utf-8"),
        (lambda text: re.sub(r"(\d) (?=[-\d])", r"\1,", text), "utf-8"),
        (lambda text: re.sub(r"(\d\.\d+)", r"\1D0", text).replace(".true.", "T"), "utf-8"),
    ],
)
def test_input_as_people_save_it(change, encoding):
    def read():
        pairs = read_window_list("MEASUREMENT.WINDOWS")
        windows = [(p.observed, w.start_s, w.end_s) for p in pairs for w in p.windows]
        return read_parameters("MEASUREMENT.PAR"), windows

    set_up(("my data.sac", "s.sac", ["200.5 800.25", "-3 7"]), GOOD)
    expected = read()
    for path in Path().glob("MEASUREMENT.*"):
        path.write_bytes(change(path.read_text()).encode(encoding))
    assert read() == expected


def test_damaged_input_is_refused_and_never_crashes():
    random = np.random.default_rng(8)
    set_up(("d.sac", "s.sac", [WINDOW, "1 2"]), GOOD)
    for name, read in (("PAR", read_parameters), ("WINDOWS", read_window_list)):
        path = Path(f"MEASUREMENT.{name}")
        lines = path.read_text().splitlines()
        for index in range(len(lines)):
            path.write_text("\n".join(lines[:index] + lines[index + 1 :]))
            with pytest.raises(InputError, match=rf"{name}, line \d"):
                read(path)
        for _ in range(200):
            damaged = list(lines)
            words = random.choice(["", "-1", "0", "1e300", "nan", ",", ";", "'", "x", "2,5"], 3)
            damaged[random.integers(len(lines))] = " ".join(words)
            path.write_text("\n".join(damaged))
            try:
                read(path)
            except InputError as error:
                assert f"{name}, line" in str(error)


def test_number_formats_read_back():
    random = np.random.default_rng(1)
    for value in random.standard_normal(500) * 10.0 ** random.integers(-40, 40, 500):
        assert (float(free_format(value)), len(free_format(value))) == (value, 26)
        assert re.fullmatch(r" [ -]0\.\d{6}E[+-]\d\d", exponent_format(value))
        assert float(exponent_format(value)) == pytest.approx(value, rel=5e-6, abs=0)
    assert free_format(-7.1664805534976672e-3) == "  -7.1664805534976672E-003"
    assert free_format(-0.585) == " -0.58499999999999996     "
    assert exponent_format(-0.9999999) == " -0.100000E+01"


def write_sources(folder, time_s=None, **sources):
    """Station A is due east of the source, and B due north."""
    Path("CMTSOLUTION").write_text(CMTSOLUTION)
    Path("STATIONS").write_text("A XX 0.0 18.0 120.0 5.0\nB XX 30.0 0.0 0 0\nC XX 9.0 9.0 0 0\n")
    Path(folder).mkdir(exist_ok=True)
    time_s = np.arange(10.0) if time_s is None else time_s
    for name, slope in sources.items():
        path = Path(folder, f"{name[0]}.XX.LH{name[1]}.iker0{name[2:] or 7}.adj")
        np.savetxt(path, np.column_stack([time_s, slope * time_s]))
    return ["prepare_adj_src", "-m", "CMTSOLUTION", "-s", "STATIONS", *Path(folder).iterdir()]


def slopes(folder, pattern):
    return [source(pattern.format(letter), folder)[1] for letter in "ENZ"]


def test_rotation_and_missing_components(command):
    command(*write_sources("in", AR=1, AT=2, BR=3, BZ=4), "-o", "out")
    assert slopes("out", "A.XX.LH{}.iker07.adj") == pytest.approx([1, -2, 0], abs=1e-12)
    assert slopes("out", "B.XX.LH{}.iker07.adj") == pytest.approx([0, 3, 4], abs=1e-12)
    lines = Path("STATIONS_ADJOINT").read_text().splitlines()
    assert lines[:2] == ["2", "A XX 0.000000 18.000000 120.000000 5.000000"]


def test_rotation_matches_the_original(shared, command):
    reference = shared / "reference/measure_adj"
    files = (reference / "cases/socal_imeas7_itaper3/OUTPUT_FILES").iterdir()
    lists = "-m", reference / "CMTSOLUTION", "-s", reference / "STATIONS"
    command("prepare_adj_src", *lists, "-z", "BH", "-o", "out", "-i", *files)
    for path in (reference / "rotated").glob("*.gz"):
        ours, theirs = np.loadtxt(Path("out", path.stem)), np.loadtxt(path)
        assert (ours[:, 0] == theirs[:, 0]).all()
        assert_close(ours[:, 1], theirs[:, 1], 2e-4)
    expected = (reference / "rotated/STATIONS_ADJOINT").read_text()
    assert Path("STATIONS_ADJOINT").read_text() == expected


@pytest.mark.parametrize(
    ("axis", "band"),
    [
        (["--like", "XX.A.BXZ.semd"], "BX"),
        (["--like", "solver.txt"], "MX"),
        (["--time-axis", -1.5, 0.25, 60], "MX"),
    ],
)
def test_specfem_names_on_the_solver_axis(axis, band, command):
    time_s = -1.5 + 0.25 * np.arange(60)
    for name in ("XX.A.BXZ.semd", "solver.txt"):
        np.savetxt(name, np.column_stack([time_s, time_s]))
    command(*write_sources("in", AZ=2), "-o", "out", "--specfem", *axis)
    expected = np.column_stack([time_s, 2 * time_s * ((time_s >= 0) & (time_s <= 9))])
    np.testing.assert_array_equal(np.loadtxt(f"out/XX.A.{band}Z.adj"), expected)
    assert source(f"XX.A.{band}E.adj", "out").tolist() == [0] * 60
    assert Path("STATIONS_ADJOINT").read_text().startswith("A XX")


@pytest.mark.parametrize(
    ("step_s", "band"),
    [(1, "LX"), (0.99, "MX"), (0.1, "BX"), (0.0125, "HX"), (0.004, "CX"), (0.001, "FX")],
)
def test_the_band_code_follows_the_time_step(step_s, band, command):
    time_s = (step_s * np.arange(10) - 0.3).astype("f4")
    command(*write_sources("in", time_s, AZ=1), "-o", "out", "--specfem")
    command("combine_adj_src", "out", "out", "sum", 7, 7, "LH")
    assert Path(f"sum/XX.A.{band}Z.adj").exists()


def test_preparation_goes_on_past_bad_stations(command):
    write_sources("in", np.arange(10.0) + 0.5, BT=1)
    arguments = write_sources("in", AZ=1, AZ5=1, BR=1, C1=1, DZ=1)
    errors = command(*arguments, "-o", "out", "--specfem", status=2)
    for text in ("combine_adj_src", "time axis", "component 1", "not in STATIONS"):
        assert text in errors
    assert Path("STATIONS_ADJOINT").read_text().count("\n") == 1


@pytest.mark.parametrize(("option", "name"), [("-i", "{}.XX.LH"), ("--specfem", "XX.{}.LX")])
def test_two_sets_add(option, name, command):
    command(*write_sources("in1", AZ=1, BZ=2), "-o", "one", option)
    command(*write_sources("in2", AZ5=10, AR5=20, CZ5=30), "-o", "two", option)
    command("combine_adj_src", "one", "two", "sum", 7, "05", "LH")
    found = [slopes("sum", name.format(station) + "{}.adj") for station in "ABC"]
    np.testing.assert_allclose(found, [[20, 0, 11], [0, 0, 2], [0, 0, 30]], atol=1e-12)
    lines = Path("sum/STATIONS_ADJOINT").read_text().splitlines()
    assert [line[0] for line in lines] == list("3ABC" if option == "-i" else "ABC")


def test_sets_that_do_not_match_are_refused(command):
    command(*write_sources("in1", AZ=1), "-o", "one")
    command(*write_sources("in1"), "-o", "named", "--specfem")
    command(*write_sources("in2", np.arange(12.0), AZ=1), "-o", "two")
    for arguments, message in (
        (["two", "sum"], "time axis"),
        (["named", "sum"], "NET.STA"),
        (["two", "sum", 7, 5, "LH"], "no adjoint source"),
        (["two", "one"], "new one"),
    ):
        assert message in command("combine_adj_src", "one", *arguments, status=2)


def test_rotated_sources_are_not_counted_again(command):
    command(*write_sources("in", AR=1), "-o", "in")
    assert "both" in command(*write_sources("in"), "-o", "out", status=2)


def test_figures_by_event_and_station(command, tmp_path):
    packet("b.sac", 490, kstnm="LONGNAME", kcmpnm="LHT", dist=None)
    for name in ("one", "two"):
        Path(name).mkdir()
        set_up(("../d.sac", "../s.sac", [WINDOW]), ("../d.sac", "../b.sac", [WINDOW]), files="T")
        for path in list(Path().glob("MEASUREMENT.*")):
            path.rename(name / path)
        command("measure_adj", "-C", name)
    Path("one/CMTSOLUTION").write_text(CMTSOLUTION.replace("quake", r"../$\x$"))
    command("plot_adj", "by_station", "one", "two")
    command("plot_adj", "by_event", "two")
    assert "three" in command("plot_adj", "statistics", "one", "two", "three", status=2)
    Path("b.sac").unlink()
    assert "b.sac" in command("plot_adj", "windows", "two", status=2)
    pages = {
        str(path.relative_to("PLOTS")): len(re.findall(rb"/Type /Page\b", path.read_bytes()))
        for path in Path().rglob("*.pdf")
    }
    assert pages == {
        "by_station/A.XX.pdf": 2,
        "by_station/LONGNAME.XX.pdf": 2,
        "by_event/two.pdf": 3,
        "window_statistics.pdf": 1,
        "two_A.XX_win_adj.pdf": 1,
    }


def test_a_station_figure_shows_the_run(command):
    packet("far.sac", 504, 9.0)
    packet("t.sac", kcmpnm="LHT")
    set_up(GOOD, ("far.sac", "t.sac", [WINDOW]), imeas="5", files="T")
    command("measure_adj")
    found = read_run(Path(), None, Failures())
    assert list(found.windows.method) == ["cross-correlation", "rejected"]
    assert list(found.windows.misfit) == [2, 0]
    figure = Figure(layout="constrained")
    draw_station(figure, "", found.curves("A.XX"), found.windows, (None, None, []), (0, 999))
    assert [len(ax.lines) for ax in figure.axes[:6]] == [3, 1, 0, 0, 3, 1]
    observed, _, reconstructed = (line.get_ydata()[300:700] for line in figure.axes[0].lines)
    assert_close(reconstructed, observed, 1e-3)
    assert_close(figure.axes[1].lines[0].get_ydata(), source("A.XX.LHZ.iker05.adj"))
