"""Delimited text as people save it: the right numbers, or a message with the line and the cause."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.testing import assert_array_equal

from cvxreweight.io import read

MATRIX = [[1.5, -2.25, 1000], [0, 4, 0.125]]
VECTOR = [1.5, 0, -2000]


@pytest.fixture
def text(tmp_path):
    def read_text(content, pick="", encoding="utf-8", **options):
        (tmp_path / "in.csv").write_bytes(content.encode(encoding))
        return read(f"{tmp_path / 'in.csv'}{pick}", **options)

    return read_text


MATRICES = {
    "plain": "1.5,-2.25,1000\n0,4,0.125",
    "padded": " 1.5, -2.25 ,\t1e3\n 0,  4 ,\t.125\n",
    "crlf and ctrl-z": "1.5,-2.25,1000\r\n0,4,0.125\r\n\x1a",
    "old mac": "1.5,-2.25,1000\r0,4,0.125\r",
    "semicolons": "1.5;-2.25;1000\n0;4;0.125\n",
    "decimal commas": "1,5;-2,25;1000\n0;4;0,125\n",
    "decimal commas and tabs": "1,5\t-2,25\t1,0E+03\n0\t4\t0,125\n",
    "decimal commas and blanks": "1,5 -2,25 1000\n0 4 0,125\n",
    "quoted decimal commas": '"1,5","-2,25",1000\n0,4,"0,125"\n',
    "german thousands": "1,5;-2,25;1.000\n0;4;0,125\n",
    "french thousands": "1,5;-2,25;1\xa0000,0\n0;4;0,125\n",
    "english thousands": '1.5,-2.25,"1,000"\n0,4,0.125\n',
    "aligned": "   1.5  -2.25  1000\n     0      4 0.125\n",
    "matlab tabs": "   1.5\t  -2.25\t  1000\t\n   0\t   4\t   0.125\t\n",
    "matlab rows": "1.5 -2.25 1000;\n0 4 0.125;\n",
    "fortran": " 1.5D+00 -2.25d0 0.1+004\n 0.0D+00 4. 1.25D-01\n",
    "unicode minus": "1.5,−2.25,1000\n0,4,0.125\n",
    "header": "a,b,c\n1.5,-2.25,1000\n0,4,0.125\n",
    "title": "Run 3, in May\n\na;b;c\n1,5;-2,25;1000\n0;4;0,125\n",
    "title alone": "Matrix number 3 of 7\n1.5 -2.25 1000\n0 4 0.125\n",
    "spreadsheet title": "Run 3,,\n,,\na,b,c\n1.5,-2.25,1000\n,,\n0,4,0.125\n,,\n",
    "excel sep": "sep=;\n1.5;-2.25;1000\n0;4;0.125\n",
    "margins": ",1.5,-2.25,1000,\n,0,4,0.125,\n",
    "comments": "# a b c\n% 1 2 3\n1.5 -2.25 1000\n\n# 7\n0 4 0.125\n",
    "pandas": ",0,1,2\n0,1.5,-2.25,1000.0\n1,0.0,4.0,0.125\n",
    "pandas, no index": "0,1,2\n1.5,-2.25,1000.0\n0.0,4.0,0.125\n",
    "pandas, filtered": ",a,b,c\n17,1.5,-2.25,1000.0\n3,0.0,4.0,0.125\n",
    "pandas, saved twice": "Unnamed: 0,a,b,c\n0,1.5,-2.25,1000.0\n1,0.0,4.0,0.125\n",
    "pandas, named index": "id,0,1,2\n0,1.5,-2.25,1000.0\n1,0.0,4.0,0.125\n",
    "pandas, tabs": "\ta\tb\tc\n0\t1.5\t-2.25\t1000.0\n1\t0.0\t4.0\t0.125\n",
    "row labels": ",0,1,2\nfirst row,1.5,-2.25,1000\nsecond row,0,4,0.125\n",
    "dates": "day,a,b,c\n2024-01-01,1.5,-2.25,1000\n2024-01-02,0,4,0.125\n",
    "R csv": '"","V1","V2","V3"\n"1",1.5,-2.25,1000\n"2",0,4,0.125\n',
    "R table": '"V1" "V2" "V3"\n"1" 1.5 -2.25 1000\n"2" 0 4 0.125\n',
}


@pytest.mark.parametrize("name", MATRICES)
def test_matrix(text, name):
    assert_array_equal(text(MATRICES[name], ndim=2), np.array(MATRIX), strict=True)


@pytest.mark.parametrize(
    "content",
    [
        "1.5\n0\n-2000\n",
        "1.5,0,-2000\n",
        "1.5 0 -2e3",
        "1,5;0;-2000\n",
        "1,5\n0\n-2000\n",
        "1,50\n0,00\n-2000,00\n",
        "1.5,\n0,\n-2000,\n",
        "1,5;\n0;\n-2000;\n",
        "Voltage, in mV\n1,5\n0\n-2000\n",
        "Run 3\nmeasured value\n1.5\n0\n-2000\n",
        "0\n1.5\n0.0\n-2000.0\n",
        ",0\n0,1.5\n1,0.0\n2,-2000.0\n",
        ",y\n0,1.5\n1,0.0\n2,-2000.0\n",
    ],
)
def test_vector(text, content):
    assert_array_equal(text(content, length=3), np.array(VECTOR), strict=True)


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850"]
)
def test_encodings(text, encoding):
    assert_array_equal(text("Größe in µm\r\n1.5\r\n0\r\n-2000", encoding=encoding), VECTOR)
    assert_array_equal(text("1.5\r\n0\r\n-2000", encoding=encoding), VECTOR)


@pytest.mark.parametrize(
    "content",
    [
        "1+2i,-0.5i,3",
        "1+2j -0.5j 3+0j",
        " (1.0e+00+2.0e+00j)  (0.0+-5.0e-01j)  (3+0j)",
        "1.0 + 2.0im\t0.0 - 0.5im\t3.0 + 0.0im",
        "1.0000 + 2.0000i   0.0000 - 0.5000i   3.0000 + 0.0000i",
        "(1.0D0,2.0D0) (0,-0.5) (3,0)",
        "1+2i;-0,5i;3",
        "1+2i\n-0.5i\n3",
    ],
)
def test_complex(text, content):
    assert_array_equal(text(content), [1 + 2j, -0.5j, 3])


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("1,0\n0,1\n", {"ndim": 2}, [[1, 0], [0, 1]]),
        ("0,1\n1,0\n", {"ndim": 2}, [[0, 1], [1, 0]]),
        ("1,0,1\n2,1,1\n3,1,0\n", {"ndim": 2}, [[1, 0, 1], [2, 1, 1], [3, 1, 0]]),
        ("1,05\n2,5\n", {"ndim": 2}, [[1.05], [2.5]]),
        ("INF\n0,0E+00\n", {}, [np.inf, 0]),
        ("3,4\n", {}, [3, 4]),
        ("3,4\n", {"length": 1}, [3.4]),
        ("3,5\n0,5\n", {"ndim": 1}, [3.5, 0.5]),
        ("3,5\n-0,5\n", {}, [3.5, -0.5]),
        ("a,b\n3,5\n0,5\n", {}, [[3, 5], [0, 5]]),
        ("0\n1.5\n2.5\n", {"length": 3}, [0, 1.5, 2.5]),
        ("0\n1.5\n0\n", {}, [0, 1.5, 0]),
        ("0,1.5\n1,2.5\n", {"ndim": 1}, [1.5, 2.5]),
        ("1,234;2,345\n", {}, [1.234, 2.345]),
        ("1\nInf\n-inf\n", {}, [1, np.inf, -np.inf]),
        ("7", {"ndim": 2}, [[7]]),
    ],
)
def test_look_alikes_are_told_apart(text, content, options, expected):
    assert_array_equal(text(content, **options), np.array(expected, float), strict=True)


@pytest.mark.parametrize(
    ("content", "option", "readings"),
    [
        ("3,5\n1,5\n", "decimal", {"comma": [3.5, 1.5], "point": [[3, 5], [1, 5]]}),
        ("1,234\t5\n", "decimal", {"comma": [1.234, 5], "point": [1234, 5]}),
        ("1.234;5\n", "decimal", {"comma": [1234, 5], "point": [1.234, 5]}),
        ("0\n1.5\n2.5\n", "header", {True: [1.5, 2.5], False: [0, 1.5, 2.5]}),
        ("0,1,2\n5,0,1\n", "header", {True: [5, 0, 1], False: [[0, 1, 2], [5, 0, 1]]}),
        ("1 .5\n2 .5\n3 .5\n", "index", {True: [0.5] * 3, False: [[1, 0.5], [2, 0.5], [3, 0.5]]}),
    ],
)
def test_ambiguity_is_refused_until_an_option_settles_it(text, content, option, readings):
    with pytest.raises(ValueError, match=rf"in\.csv, line 1: .*ambiguous.*--{option}"):
        text(content)
    for choice, expected in readings.items():
        assert_array_equal(text(content, **{option: choice}), expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1,2,3\n\n4,5\n", "line 3: expected 3 values, but found 2"),
        ("1,2\n3\n4,5\n", "line 2: expected 2 values, but found 1"),
        ("1 2\n3 4 5\n", "line 2: expected 2 values, but found 3"),
        ("2 3\n1 2 3\n4 5 6\n", "line 2: expected 2 values"),
        ("1,,3\n4,5,6\n", "line 1: column 2 is empty"),
        (",2,3\n4,5,6\n", "line 1: column 1 is empty"),
        ("a,b,c\n1,2,\n4,5,\n", "line 2: column 3 is empty"),
        ("1\t\t3\n4\t5\t6\n", "line 1: column 2 is empty"),
        (",2.5,3.5\n", "line 1: column 1 is empty"),
        ("1.O,2,3\n4,5,6\n", "line 1: column 1 has '1.O'"),
        ("oops,2,3\n4,5,6\n", "line 1: column 1 has 'oops'"),
        ("1,oops,3\n4,5,6\n", "line 1: column 2 has 'oops'"),
        ("1.O\n2\n", "line 1: column 1 has '1.O'"),
        ("about 1.5\n2\n", "line 1: column 1 has 'about 1.5'"),
        ("#N/A\n2\n", "line 1: column 1 has '#N/A'"),
        ("NA,1.5\nNA,2.5\n", "line 1: column 1 has 'NA'"),
        ("1\n#DIV/0!\n2\n", "line 2: column 1 has '#DIV/0!'"),
        ('y\n1\n""\n2\n', "line 3: column 1 is empty"),
        ("1 2\n3 NaN\n", "line 2: column 2 is NaN"),
        ("1 2\n3 1_0\n", "line 2: column 2 has '1_0'"),
        ("1 2\n3 (4)\n", r"line 2: column 2 has '\(4\)'"),
        ("1,2,3\nTotal,2,3\n", "line 2: column 1 has 'Total'"),
        ("1,5;2\n2.5;3\n", "line 2: .*decimal mark elsewhere is ','"),
        ("a,note\n1,good\n", "line 2: 'good' is not a number"),
        ("a,b\n", "no numbers"),
        (" \n", "empty"),
        ("\x01\x02\x03\x04", "neither text nor"),
    ],
)
def test_broken_text_names_the_file_line_and_cause(text, content, message):
    with pytest.raises(ValueError, match=rf"in\.csv.*{message}"):
        text(content, ndim=2)


def test_a_column_by_its_heading(text):
    table = "Run 3\nt,note,y\n0,good,1.5\n1,,0\n2,a b,-2000\n"
    assert_array_equal(text(table, ":y"), VECTOR)
    assert_array_equal(text('"t" "y"\n"1" 7 1.5\n"2" 8 0\n', ":y"), [1.5, 0])
    with pytest.raises(ValueError, match="no column 'z', only t, y"):
        text("t,y\n0.5,1.5\n", ":z")
    with pytest.raises(ValueError, match="2 columns called 'y'"):
        text("y,y\n0.5,1.5\n", ":y")
    with pytest.raises(ValueError, match="no names to pick from"):
        text("1,2,3\n4,5,6\n", ":2")


@given(
    arrays(float, array_shapes(min_dims=2, max_dims=2), elements=st.floats(allow_nan=False)),
    st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|."]),
    st.booleans(),
    st.sampled_from(["utf-8", "utf-16", "cp1252"]),
)
def test_every_dialect_keeps_every_digit(tmp_path, matrix, dialect, header, encoding):
    delimiter, mark = dialect
    lines = [delimiter.join(f"{v:.17E}".replace(".", mark) for v in row) for row in matrix]
    names = [delimiter.join(f"é{k}" for k in range(matrix.shape[1]))] * header
    (tmp_path / "in.txt").write_text("\n".join(names + lines), encoding)
    decimal = "comma" if mark == "," and matrix.shape[1] == 1 else None
    assert_array_equal(read(tmp_path / "in.txt", ndim=2, decimal=decimal), matrix)
