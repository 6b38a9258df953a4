"""The drop-in against 47 runs of the real measure_adj."""

import re
import shutil

import numpy as np
import obspy
import pytest

SOCAL = {
    2: "bandpass",
    5: "bandpass error0 error1_lowfloor error2 itaper2 itaper3 rejected samefile",
    6: "error0 error2",
    7: "bandpass bandpass_10_25 error0 error1_lowfloor error2 itaper2 itaper3 noadjoint rejected",
    8: "error0 error2",
}
CASES = [
    *(f"socal_imeas{imeas}" for imeas in range(1, 9)),
    *(f"socal_imeas{imeas}_{kind}" for imeas, kinds in SOCAL.items() for kind in kinds.split()),
    *(f"tele_ESK_imeas{kind}" for kind in [*"12345678", "7_bandpass", "7_error2"]),
    *("tele_ONS_imeas5", "tele_ONS_imeas7", "known_small_imeas7", "known_wiggle_imeas7"),
    *("known_ramp_imeas7", "known_ramp_imeas5_phydisp", "known_ramp_imeas7_phydisp"),
]


def chi_table(path):
    lines = path.read_text().splitlines()
    assert all(len(line) == 402 for line in lines)
    numbers = np.array([line[38:].split() for line in lines], dtype=float).reshape(-1, 26)
    return [line[:38] for line in lines], numbers


def samples(path):
    if path.suffix == ".sac":
        return obspy.read(path, "SAC")[0].data.astype(float)[:, None]
    return np.loadtxt(path, ndmin=2)


def test_every_reference_case_is_listed(shared):
    assert sorted(CASES) == sorted(
        p.name for p in (shared / "reference/measure_adj/cases").iterdir()
    )


@pytest.mark.parametrize("name", CASES)
def test_same_files_and_numbers(name, shared, tmp_path, command, record_property):
    reference = shared / "reference/measure_adj"
    case = reference / "cases" / name
    for folder in ("DATA", "SYN"):
        (tmp_path / folder).symlink_to(reference / folder)
    for file in ("MEASUREMENT.PAR", "MEASUREMENT.WINDOWS"):
        shutil.copyfile(case / file, tmp_path / file)
    command("measure_adj", "-C", tmp_path, "--jobs", 1)

    written = [*tmp_path.glob("window_*"), *tmp_path.glob("OUTPUT_FILES/*")]
    expected = (case / "files_written.txt").read_text().split()
    assert sorted(str(path.relative_to(tmp_path)) for path in written) == sorted(expected)
    assert (tmp_path / "window_index").read_text() == (case / "window_index").read_text()

    imeas, filtered = int(re.search(r"imeas(\d)", name)[1]), "bandpass" in name
    (labels, ours), (their_labels, theirs) = (chi_table(f / "window_chi") for f in (tmp_path, case))
    assert labels == their_labels  # which include the branch taken
    if imeas <= 2:  # the original leaves the peak periods uninitialised
        ours, theirs = ours[:, :-2], theirs[:, :-2]
    tolerance = 5e-3 if filtered else 1e-4
    np.testing.assert_allclose(ours, theirs, rtol=tolerance, atol=0)
    record_property("chi", np.max(np.abs(ours - theirs) / (np.abs(theirs) + 1e-300), initial=0))
    if "noadjoint" not in name:
        total, their_total = (np.loadtxt(folder / "window_chi_sum") for folder in (tmp_path, case))
        np.testing.assert_allclose(total, their_total, rtol=tolerance, atol=0)

    for path in sorted(case.glob("OUTPUT_FILES/*")):
        file = path.name.removesuffix(".gz")
        ours, theirs = samples(tmp_path / "OUTPUT_FILES" / file), samples(path)
        assert ours.shape == theirs.shape, file
        if file.endswith("freq_limits") and imeas < 7:  # its band is uninitialised too
            ours, theirs = ours[:, :4], theirs[:, :4]
        if file.endswith("err_dt_full"):  # the stand-in of 1e8 would hide all else
            assert ours[0, 2] == theirs[0, 2]
            ours, theirs = ours[1:], theirs[1:]
        error = np.linalg.norm(ours - theirs, axis=0) / (np.linalg.norm(theirs, axis=0) + 1e-300)
        record_property("source" if file.endswith(".adj") else "side", error.max())
        assert error.max() < (2e-3 if file.endswith(".adj") else 1e-4), file
