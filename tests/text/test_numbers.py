import math

import pytest

from sola_tomo.text.numbers import BLANK, Comma, comma_role, split_words, to_number


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1.5 2\t3", "1.5 2 3"),
        ("1.5,2,3", "1.5 2 3"),
        ("1, 2 ,3,", "1 2 3"),
        ("10,20", "10 20"),
        ("1.0,2.0 3.0", "1.0 2.0 3.0"),
        ("1,5 -2,25e3 1,200", "1.5 -2.25e3 1.200"),
        ('1,200;"2,5";;4;;', f"1.200 2.5 {BLANK} 4"),
        ("1.5,,3", f"1.5 {BLANK} 3"),
        # What could be read in two ways keeps its comma, and so is no number.
        ("1,200 1,400", "1,200 1,400"),
        ("1.5 2,5", "1.5 2,5"),
        ("1,200.5 3", "1,200.5 3"),
        ("1.5;1,200;1.200,5", "1.5 1,200 1.200,5"),
    ],
)
def test_lines_are_parted_by_one_rule(text, words):
    assert split_words(text) == words.split()


def test_the_file_decides_what_one_line_cannot():
    assert split_words("3,5", comma_role("0 10,5\n3,5")) == ["3.5"]
    assert split_words("3,5", comma_role("0,10.5\n3,5")) == ["3", "5"]
    assert comma_role("3,156 3,124", below_thousand=True) is Comma.DECIMAL


def test_only_finite_numbers_are_numbers():
    assert [to_number(word) for word in ("1.d2", " -.5 ", "+3.E-1")] == [100, -0.5, 0.3]
    assert all(math.isnan(to_number(w)) for w in ("", "nan", "inf", "1e999", "1_0", "1,5", "5%"))
