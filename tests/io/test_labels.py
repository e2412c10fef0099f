"""Headings and row names that are numbers: an option wins, and doubt is named."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import cvxreweight as cr
from cvxreweight.io import read
from tests._cli import CommandLine

DATA = np.array([[0.5, -1.25, 2], [1.75, 0.25, -0.5], [-3, 1.5, 0.75], [0.25, 2.5, 1]])
HEADINGS = {"nm": ["900", "902", "904"], "floats": ["8.5", "9.0", "9.5"], "words": list("abc")}
NAMES = {"ids": ["12", "5", "31", "8"], "count": list("1234"), "words": list("wxyz")}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def table(headings, names, corner="", delimiter=",", quote="", data=DATA, title=""):
    """Write a.csv. A corner of None leaves the header one short, as R's write.table does."""
    rows = [[f"{value:g}" for value in row] for row in data]
    if names:
        rows = [[quote + name + quote, *row] for name, row in zip(names, rows, strict=True)]
    if headings:
        first = [corner] if names and corner is not None else []
        rows.insert(0, [quote + cell + quote for cell in first + headings])
    Path("a.csv").write_text(title + "".join(delimiter.join(row) + "\n" for row in rows))
    return "a.csv"


def layouts():
    for headings, names in itertools.product([None, *HEADINGS.values()], [None, *NAMES.values()]):
        corners = ("", "sample", None) if headings and names else ("",)
        for corner, delimiter, quote in itertools.product(corners, ",\t ", ("", '"')):
            if not (headings and names and delimiter == " " and corner == quote == ""):
                yield headings, names, corner, delimiter, quote


@pytest.mark.parametrize("title", ["", "Spectra of the first four samples\n"])
def test_the_options_give_the_data_in_every_layout(title):
    for layout in layouts():
        options = {"header": bool(layout[0]), "index": bool(layout[1])}
        found = read(table(*layout, title=title), **options)
        assert_array_equal(found, DATA, err_msg=str(layout))


def test_without_options_labels_are_dropped_or_the_doubt_is_named():
    for layout in layouts():
        headings, names, corner, _, quote = layout
        unmarked = not quote and (not headings or (corner and headings == HEADINGS["words"]))
        if unmarked and names in (NAMES["ids"], NAMES["count"]):
            continue  # nothing sets these integers apart from those in the other columns
        try:
            found = read(table(*layout))
        except ValueError as error:
            assert "--header" in str(error) or "--index" in str(error), layout
        else:
            assert_array_equal(found, DATA, err_msg=str(layout))


@pytest.mark.parametrize(
    ("layout", "option"),
    [
        ((HEADINGS["nm"], None), "header"),
        ((["1", "2", "3"], None, "", ",", "", DATA + 0.125), "header"),
        ((None, ["2", "3", "5", "8"], "", ",", "", DATA + 0.125), "index"),
        ((HEADINGS["words"], NAMES["ids"], None, "\t"), "index"),
        ((HEADINGS["words"], NAMES["ids"], "id"), "index"),
    ],
)
def test_either_reading_can_be_had(layout, option):
    with pytest.raises(ValueError, match=f"ambiguous.*--no-{option} or --{option}"):
        read(table(*layout))
    assert read("a.csv", **{option: True}).shape == (4, 3)
    assert read("a.csv", **{option: False}).shape == ((5, 3) if option == "header" else (4, 4))


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("7,2,5\n1,2,3\n", {"header": True, "length": 2}, [1, 2, 3]),
        ('"7"\n1\n2\n', {"header": False}, [7, 1, 2]),
        (",y\n4,1.5\n2,2.5\n", {"index": False}, [[4, 1.5], [2, 2.5]]),
        ("0.5,1.5\n0.5,2.5\n", {"index": True}, [1.5, 2.5]),
        ("# a b\n1 2\n3 4\n", {"header": True}, [[1, 2], [3, 4]]),
        ("y,900,902\n1,2,3\n", {"header": True}, [1, 2, 3]),
        ("1.234\t5\n", {"decimal": "comma"}, [1234, 5]),
    ],
)
def test_an_option_wins_over_every_guess(content, options, expected):
    Path("a.csv").write_text(content)
    assert_array_equal(read("a.csv", **options), expected)


def test_a_column_is_picked_by_a_number():
    file = table(HEADINGS["nm"], NAMES["ids"], None)
    assert_array_equal(read(f"{file}:902", header=True, index=True), DATA[:, 1])


@given(st.integers(1, 12), st.integers(1, 12), st.integers(0, 10**6), st.sampled_from([0, 1, 2]))
def test_random_data_are_never_taken_for_labels(rows, columns, seed, kind):
    values = np.random.default_rng(seed).standard_normal((rows, columns))
    data = [values, values * np.logspace(3, 0, rows)[:, None], np.sign(values)][kind]
    assert_allclose(read(table(None, None, delimiter=" ", data=data), ndim=2), data, 1e-5)


@pytest.mark.parametrize(
    "y", ["1\n2\n3\n4\n", "77\n1\n2\n3\n4\n", "1,2,3,4", "9,1\n4,2\n7,3\n5,4\n"]
)
def test_on_the_command_line_other_files_need_not_have_labels(capsys, y):
    table(["7", "1", "4"], NAMES["ids"], "sample")
    Path("y.csv").write_text(y)
    Path("D.csv").write_text("1,-1,0\n0,1,-1\n")
    line = "solve --matrix a.csv --data y.csv --analysis D.csv --lam 1 --decimal point"
    found = CommandLine(capsys).json(f"{line} --header --index")
    expected = cr.solve(cr.Problem(DATA, [1, 2, 3, 4], lam=1, analysis=[[1, -1, 0], [0, 1, -1]]))
    assert_allclose(found["x"], expected.x, atol=1e-8)


def test_a_filter_keeps_its_first_tap(capsys):
    Path("y.csv").write_text("410\n3\n1.5\n")
    Path("b.csv").write_text("1\n0.5\n")
    found = CommandLine(capsys).json("solve --filter b.csv --data y.csv --radius 0 --header")
    assert_allclose(found["x"], [3, 0], atol=1e-8)
