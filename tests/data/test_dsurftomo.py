"""The files of DSurfTomo's relatives, which differ in where they list their periods."""

import pytest

import sola_tomo as st

DATA = "# 30 100 2 2 0\n31 101 3.3\n# 30 100 1 2 0\n32 102 3.0\n"
JOINT_HEAD = "2 3 2 # Rayleigh phase\n4 7.5 10\n3 5\n0\n1 2\n6\n9\n0 # Love group\n"
EXPECTED = [[31, "rayleigh", 0, 14, 3.3], [32, "rayleigh", 0, 6, 3]]
COUNT = "2   c: kmaxRc (followed by periods)\n6 14\n"


def found(table):
    return table[["rec_lat", "wave", "overtone", "period_s", "c_ref_km_s"]].values.tolist()


@pytest.mark.parametrize(
    "parameters",
    [
        f"ccc\ntable.txt  c: data file\n9 9 4\nF\nccc periods\n{COUNT}",
        f"table.txt\n{COUNT}0.5  c: noise level\n",
        f"love.txt\ntable.txt\n9 9 4\n{COUNT}0 c: kmaxRg\n1 c: kmaxLc\n20\n0 c: kmaxLg\n0\n0.02\n",
        "# the model\n9 9 4\n\n# the data\n2  # kmaxRc\n# in seconds\n6\n14\n0  # kmaxRg\n",
    ],
)
def test_a_parameter_file_need_list_only_what_the_data_use(read, tmp_path, parameters):
    (tmp_path / "para.in").write_text(parameters)
    assert found(read(DATA)) == EXPECTED


def test_a_label_says_of_which_wave_a_list_is(read, tmp_path):
    (tmp_path / "para.in").write_text("table.txt\n" + COUNT.replace("Rc", "Lc"))
    assert read(DATA.replace(" 2 0", " 1 0"))["period_s"].tolist() == [14, 6]
    with pytest.raises(
        st.InputError, match=r"line 1: .* 0 periods are listed for Rc.*period_s: \["
    ):
        read(DATA)
    assert found(read(DATA, period_s=[6, 14])) == EXPECTED


@pytest.mark.parametrize(
    "files",
    [
        [f"other.dat\n{COUNT}"],
        [COUNT, COUNT.replace("14", "15")],
        ["table.txt\n2 kmaxRc\n6\n1 kmaxRg\n9"],
    ],
)
def test_periods_that_may_not_be_those_of_the_data_are_not_used(read, tmp_path, files):
    for number, text in enumerate(files):
        (tmp_path / f"{number}.in").write_text(text)
    with pytest.raises(st.InputError, match=r"period_s: \["):
        read(DATA)


def test_jdsurfg_lists_the_periods_of_each_mode_above_the_data(read):
    sources = ("0 2 2 0", "1 2 2 0", "0 2 1 0")
    text = "".join(f"# 30 100 {source}\n3{i} 101 3.{i}\n" for i, source in enumerate(sources, 1))
    assert found(read(JOINT_HEAD + text)) == [
        [31, "rayleigh", 0, 7.5, 3.1],
        [32, "rayleigh", 1, 5, 3.2],
        [33, "love", 0, 9, 3.3],
    ]
    group = read("0\n1 2\n8 12\n0\n0\n# 30 100 0 2 2 1\n31 101 2.8\n")
    assert group[["period_s", "status"]].values.tolist() == [[12, "group_velocity"]]
    with pytest.raises(st.InputError, match=r"line 15: the period index is 3, but 2 .* mode 1"):
        read(f"{JOINT_HEAD}{text}# 30 100 1 3 2 0\n31 101 3.9\n")


@pytest.mark.parametrize("more", [" KMI", " 0.02"])
def test_what_follows_the_velocity_is_left_out(read, more):
    text = DATA.replace("3.3", f"3.3{more}").replace("3.0", f"3.0{more}")
    table = read(text + "33 x 3.1\n", period_s=[6, 14])
    assert found(table[:2]) == EXPECTED
    assert table["status"].tolist() == ["ok", "ok", "unreadable"]
