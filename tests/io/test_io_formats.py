"""The binary formats, Matrix Market and Octave's text, their size limit, and atomic writing."""

import bz2
import gzip
import io
import lzma
import os
import pickle
import sys
import tracemalloc
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal
from scipy import sparse

from cvxreweight.errors import TooLargeError
from cvxreweight.io import read, write

REAL = np.array([[1.5, 0, -2], [0, 1 / 3, 1e-300]])
COMPLEX = REAL + 1j * REAL[::-1]
SUFFIXES = [".npy", ".npz", ".mat", ".mtx", ".csv", ".tsv", ".txt"]
BANNER = "%%MatrixMarket matrix "


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def put(name, content):
    with open(name, "wb") as file:
        file.write(content.encode() if isinstance(content, str) else content)
    return name


def assert_same(found, expected):
    assert sparse.issparse(found) == sparse.issparse(expected)
    if sparse.issparse(found):
        found, expected = found.toarray(), expected.toarray()
    assert_array_equal(found, expected, strict=True)


def save_v73(path, variables):
    """Lay a file out as MATLAB does."""

    def packed(array):
        return (
            np.rec.fromarrays([array.real, array.imag], names="real,imag")
            if array.dtype == complex
            else array
        )

    def add(parent, name, value):
        kind = "double"
        if isinstance(value, dict):
            node, kind = parent.create_group(name), "struct"
            for field, item in value.items():
                add(node, field, item)
        elif isinstance(value, np.ndarray) and value.dtype == object:
            targets = parent.file.require_group("#refs#")
            links = [add(targets, f"{name}{id(item)}", item).ref for item in value.flat]
            node, kind = parent.create_dataset(name, data=[links], dtype=h5py.ref_dtype), "cell"
        elif isinstance(value, str):
            node, kind = parent.create_dataset(name, data=[list(map(ord, value))]), "char"
        elif sparse.issparse(value):
            node = parent.create_group(name)
            node.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
            node["jc"] = value.indptr.astype(np.uint64)
            if value.nnz:
                node["data"], node["ir"] = packed(value.data), value.indices.astype(np.uint64)
        else:
            node = parent.create_dataset(name, data=packed(value.T), compression="gzip")
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            add(file, name, value)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


SAVERS = {
    "v4": lambda path, variables: scipy.io.savemat(path, variables, format="4"),
    "v6": scipy.io.savemat,
    "v7": lambda path, variables: scipy.io.savemat(path, variables, do_compression=True),
    "v7.3": save_v73,
}


@pytest.mark.parametrize("version", SAVERS)
def test_mat(version):
    matrices = {"R": REAL, "C": COMPLEX, "Z": sparse.csc_array((2, 3))}
    matrices |= {"S": sparse.csc_array(REAL), "T": sparse.csc_array(COMPLEX)}
    SAVERS[version]("a.mat", matrices | {"y": REAL[:1], "note": "hello"})
    for name, matrix in matrices.items():
        assert_same(read(f"a.mat:{name}"), matrix)
    assert_same(read("a.mat:y"), REAL[0])
    assert_same(read("a.mat:y", ndim=2), REAL[:1])
    for source, message in {
        "a.mat": r"several arrays \(.*R.*\): pick one, as in a.mat:",
        "a.mat:B": "no variable 'B', only",
        "a.mat:note": "not an array of numbers",
        "a.mat:R.x": "not a single struct",
    }.items():
        with pytest.raises(ValueError, match=message):
            read(source)


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_mat_struct_and_lone_array(version):
    SAVERS[version]("s.mat", {"Problem": {"A": sparse.csc_array(REAL), "aux": {"b": COMPLEX}}})
    assert_same(read("s.mat:Problem.A"), sparse.csc_array(REAL))
    assert_same(read("s.mat:Problem.aux.b"), COMPLEX)
    with pytest.raises(ValueError, match=r"pick one, as in s\.mat:Problem\.A"):
        read("s.mat")
    SAVERS[version]("one.mat", {"note": "hello", "A": REAL})
    assert_same(read("one.mat"), REAL)


def cell(*items):
    cells = np.empty((1, len(items)), object)
    for k, item in enumerate(items):
        cells[0, k] = item
    return cells


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_a_cell_with_one_entry_stands_for_it(version):
    inner = {"A": REAL, "note": "hello", "more": cell(cell({"b": COMPLEX}))}
    SAVERS[version]("c.mat", {"c": cell(inner), "two": cell(REAL, COMPLEX), "empty": {}})
    for source, expected in {"c.A": REAL, "c": REAL, "c.more.b": COMPLEX}.items():
        assert_same(read(f"c.mat:{source}"), expected)
    for source, message in {
        "two": "not an array",
        "c.note": "not an array",
        "empty": "no f",
    }.items():
        with pytest.raises(ValueError, match=message):
            read(f"c.mat:{source}")
    SAVERS[version]("alone.mat", {"c": cell({"A": REAL})})
    SAVERS[version]("beside.mat", {"c": cell(COMPLEX), "A": REAL})
    assert_same(read("alone.mat"), REAL)
    assert_same(read("beside.mat"), REAL)


def test_v73_names_its_extra_and_other_hdf5_is_refused(monkeypatch):
    with h5py.File("a.h5", "w") as file:
        file["A"] = REAL
    with pytest.raises(ValueError, match="not from MATLAB"):
        read("a.h5")
    save_v73("a.mat", {"A": REAL})
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ImportError, match=r"cvxreweight\[mat\]"):
        read("a.mat")


def test_numpy():
    np.save("a.npy", np.asfortranarray([[200, 1], [2, 3]], dtype=">u2"))
    assert_same(read("a.npy"), np.array([[200.0, 1], [2, 3]]))
    np.savez_compressed("a.npz", A=COMPLEX, y=REAL[0], names=["a"], other=np.array([{}]))
    assert_same(read("a.npz:A"), COMPLEX)
    for source, options, message in [
        ("a.npz", {}, "several variables"),
        ("a.npz:names", {}, "not numbers"),
        ("a.npz:A", {"ndim": 1}, "one row or one column is needed, but the array is 2×3"),
        ("a.npz:y", {"ndim": 2}, "a matrix is needed"),
        ("a.npy:A", {}, "no names to pick from"),
    ]:
        with pytest.raises(ValueError, match=message):
            read(source, **options)


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "dia", "bsr"])
def test_sparse_npz(layout):
    sparse.save_npz("a.npz", sparse.csr_matrix(COMPLEX).asformat(layout))
    assert_same(read("a.npz"), sparse.csc_array(COMPLEX))


def test_sparse_indices_are_checked():
    np.savez("a.npz", format="csc", shape=[2, 1], data=[1.0], indices=[10**6], indptr=[0, 1])
    with pytest.raises(ValueError, match=r"a\.npz.*damaged"):
        read("a.npz")


class Trap:
    def __reduce__(self):
        return os.mkdir, ("sprung",)


def test_nothing_is_unpickled():
    np.save("a.npy", np.array([Trap()]))
    np.savez("a.npz", A=np.array([Trap()]))
    for name in ("a.npy", "a.npz", put("b.npy", pickle.dumps(Trap()))):
        with pytest.raises(ValueError, match=r"pickle.*never loaded"):
            read(name)
    assert not os.path.exists("sprung")


@pytest.mark.parametrize("as_stored", [np.array, sparse.coo_array])
@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric", "hermitian"])
def test_matrix_market_as_scipy_writes_it(rng, as_stored, symmetry):
    B = rng.standard_normal((4, 4)) + 1j * rng.standard_normal((4, 4))
    made = {"general": B[:3], "symmetric": B + B.T, "skew-symmetric": B - B.T}
    matrix = as_stored(made.get(symmetry, B + B.conj().T))
    scipy.io.mmwrite("a.mtx", matrix, symmetry=symmetry, precision=17)
    assert_same(read("a.mtx"), matrix)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("coordinate pattern general\n% note\n\n1 2 1\n1 2\n", [[0, 1]]),
        ("coordinate real general\r1 2 2\r1 1 1.5D+03\r1 2 2\r", [[1500, 2]]),
        ("coordinate real general\n1 2 1\n1 1 1,5\n", [[1.5, 0]]),
        ("coordinate integer general\n1 2 0\n", [[0, 0]]),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_matrix_market_by_hand(content, expected, encoding):
    assert_array_equal(read(put("a.mtx", (BANNER + content).encode(encoding))).toarray(), expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("coordinate real general\n2 2 2\n1 1 1\n", "line 2: it states 2 entries, but 1 follow"),
        ("coordinate real general\n2 2 1\n0 1 1\n", r"line 3: \(0, 1\) is no position"),
        ("coordinate real general\n2 2 1\n1 1 2x\n", "line 3: column 3 has '2x'"),
        ("coordinate real general\n2 2\n1 1 1\n", "line 2: .*rows, columns and entries"),
        ("coordinate real symmetric\n2 2 2\n1 2 1\n2 1 1\n", "both triangles"),
        ("array real symmetric\n2 3\n1\n", "cannot be 2×3"),
        ("coordinate real\n2 2 1\n1 1 1\n", "line 1: .*not a kind"),
    ],
)
def test_broken_matrix_market(content, message):
    with pytest.raises(ValueError, match=message):
        read(put("a.mtx", BANNER + content))


OCTAVE = """# Created by Octave 7.3.0
# name: A
# type: complex matrix
# rows: 2
# columns: 2
 (1,2) (0,0)
 (3,0) (0,-4)


# name: S
# type: sparse matrix
# nnz: 2
# rows: 2
# columns: 3
2 1 5
1 3 0.5


# name: E
# type: diagonal matrix
# rows: 2
# columns: 2
1
2


# name: lam
# type: scalar
0.25


# name: r
# type: double_range
# base, limit, increment
1 5 1
"""


def test_octave_text():
    put("a.mat", OCTAVE)
    assert_array_equal(read("a.mat:A"), [[1 + 2j, 0], [3, -4j]])
    assert_array_equal(read("a.mat:S").toarray(), [[0, 0, 0.5], [5, 0, 0]])
    assert_array_equal(read("a.mat:E").toarray(), [[1, 0], [0, 2]])
    assert_array_equal(read("a.mat:lam"), [0.25])
    with pytest.raises(ValueError, match="use save -v7"):
        read("a.mat:r")


def test_members_of_an_octave_workspace_hide_no_variable():
    """Octave 7.3 saved the file. Structs, a function and a string in it each hold another A."""
    file = Path(__file__).with_name("octave_workspace.txt")
    for name, expected in {
        "A": [[1.5, -2], [3, 4]],
        "y": [1, 2],
        "k": [3],
        "opts.A": [7, 8, 9],
        "opts.sub": [1, 2],
        "c.A": [[5, 6], [7, 8]],
        "n": [[1, 2], [3, 4]],
    }.items():
        assert_array_equal(read(f"{file}:{name}"), expected)
    for name, message in {
        "b": "no variable 'b'",
        "many": "not an array",
        "records.v": "not a single struct",
        "opts": r"several fields \(opts.A, opts.sub\)",
        "z": "empty",
    }.items():
        with pytest.raises(ValueError, match=message):
            read(f"{file}:{name}")


def test_cfl_is_column_major_single_precision():
    stored = np.arange(12, dtype="<f4")
    put("k.cfl", stored.tobytes())
    put("k.hdr", "# Dimensions\r\n2 1 3 1 1 \r\n# Command\nphantom k\n")
    expected = np.array([[[1j, 4 + 5j, 8 + 9j]], [[2 + 3j, 6 + 7j, 10 + 11j]]])
    for name in "k.cfl", "k.hdr":
        assert_same(read(name), expected)
    write("out.cfl", expected)
    assert Path("out.cfl").read_bytes() == stored.tobytes()
    assert Path("out.hdr").read_text() == "# Dimensions\n2 1 3" + " 1" * 13 + "\n"
    write("out.cfl", [1, 2])
    assert_same(read("out.cfl"), np.array([1, 2 + 0j]))
    assert read("out.cfl", ndim=2).shape == (2, 1)


@pytest.mark.parametrize(
    ("header", "error", "message"),
    [
        ("# Dimensions\n3 1\n", ValueError, "states 3×1, which takes 24 bytes, but k.cfl has 16"),
        ("# Dimensions\n2 x\n", ValueError, "needs a line '# Dimensions'"),
        ("# Dimensions\n1000000 1000000\n", TooLargeError, "too large"),
        (None, FileNotFoundError, r"k\.hdr"),
    ],
)
def test_broken_cfl(header, error, message):
    put("k.cfl", bytes(16))
    if header:
        put("k.hdr", header)
    with pytest.raises(error, match=message):
        read("k.cfl")


def test_writing_cfl_loses_nothing():
    put("other.hdr", "ENVI\nsamples = 4\n")
    with pytest.raises(FileExistsError, match="not a header of BART"):
        write("other.cfl", [1])
    write("k.cfl", [1, 2])
    for value in 1e300, 1e-300:
        with pytest.raises(ValueError, match="single precision"):
            write("k.cfl", [value])
    assert_array_equal(read("k.cfl"), [1, 2])
    assert sorted(os.listdir()) == ["k.cfl", "k.hdr", "other.hdr"]


def test_text_from_a_file_is_escaped_in_messages():
    name = "a\x1b[2J\u202e"
    np.savez("a.npz", **{name: [1], "b" * 5000: [2]})
    put("a.mat", f"# name: {name}\n# type: matrix\n# rows: 2\n# columns: 1\n1\n")
    for source in "a.npz", "a.npz:c", "a.mat", put("a.csv", f"{name},b\n1,2\n") + ":c":
        with pytest.raises(ValueError, match=r"a\\x1b\[2J\\u202e") as caught:
            read(source)
        assert str(caught.value).isprintable() and len(str(caught.value)) < 300


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_what_is_written_reads_back(suffix):
    labels = np.array([[0.0, 1, 2], [1, 0, 5], [2, 5, 0]])
    for value in (REAL, COMPLEX, COMPLEX[0], labels, np.array([0, np.inf, 1])):
        write("a" + suffix, value)
        assert_same(read("a" + suffix), value)
    write("a" + suffix, sparse.csr_array(REAL))
    kept = suffix in (".npz", ".mat", ".mtx")
    assert_same(read("a" + suffix), sparse.csr_array(REAL) if kept else REAL)
    assert os.listdir() == ["a" + suffix]


@pytest.mark.parametrize("suffix", [".npy", ".mat", ".mtx", ".csv"])
@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_compressed(suffix, module):
    write("a" + suffix, REAL)
    with open("a" + suffix, "rb") as file:
        assert_same(read(put("packed", module.compress(file.read()))), REAL)


@pytest.mark.parametrize("suffix", [".npy", ".npz", ".mat"])
def test_a_file_cut_short(suffix):
    write("a" + suffix, np.arange(100.0))
    os.truncate("a" + suffix, os.path.getsize("a" + suffix) - 30)
    with pytest.raises(ValueError, match="damaged or cut short"):
        read("a" + suffix)


def test_a_colon_in_a_path_and_a_missing_file():
    with pytest.raises(FileNotFoundError, match=r"'a\.mat'"):
        read("a.mat:A")
    if os.name == "posix":
        assert_array_equal(read(put("run.1:2", "1 2")), [1, 2])


def test_a_stated_size_past_the_limit_is_refused():
    header = io.BytesIO()
    stated = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    np.lib.format.write_array_header_1_0(header, stated)
    with zipfile.ZipFile("a.npz", "w") as zipped:
        zipped.writestr("A.npy", header.getvalue())
    np.savez("s.npz", format="coo", shape=[10**12] * 2, data=[1.0], row=[0], col=[0])
    scipy.io.savemat("s.mat", {"S": sparse.csc_array((2 * 10**9, 1))})
    save_v73("h.mat", {})
    with h5py.File("h.mat", "r+") as file:
        file.create_dataset("A", (10**6, 10**6), float, chunks=(10, 10))
    market = BANNER + "coordinate real general\n"
    for name in (
        *("a.npz", "s.npz", "s.mat", "h.mat", put("a.npy", header.getvalue())),
        put("a.mtx", BANNER + "array real general\n1000000 1000000\n1\n"),
        put("b.mtx", market + "1000000000000 5 1\n1 1 1\n"),
        put("c.mtx.gz", gzip.compress((market + "5 5 1000000000000\n1 1 1\n").encode())),
    ):
        with pytest.raises(TooLargeError, match=rf"{name}.*the limit is 2 GiB.*--max-bytes"):
            read(name)


def test_compressed_files_are_refused_before_they_are_inflated():
    ones = np.ones((1000, 1000))
    np.savez_compressed("a.npz", A=ones)
    sparse.save_npz("s.npz", sparse.csc_array(ones))
    SAVERS["v7"]("a.mat", {"A": ones, "S": sparse.csc_array(ones), "s": {"A": ones}})
    put("a.csv.gz", gzip.compress(b"1\n" * 4_000_000, 1))
    for name in ("a.npz", "s.npz", "a.mat:A", "a.mat:S", "a.mat:s.A", "a.csv.gz"):
        tracemalloc.start()
        try:
            with pytest.raises(TooLargeError):
                read(name, max_bytes=2**20)
            assert tracemalloc.get_traced_memory()[1] < ones.nbytes, name
        finally:
            tracemalloc.stop()


@pytest.mark.parametrize("failure", [OSError("disk full"), KeyboardInterrupt()])
def test_a_failed_write_leaves_the_old_file(monkeypatch, failure):
    def fail(_):
        raise failure

    write("x.csv", [1, 2])
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(type(failure)):
        write("x.csv", [3, 4])
    assert_array_equal(read("x.csv"), [1, 2])
    assert os.listdir() == ["x.csv"]


@pytest.mark.skipif(os.name != "posix", reason="links and modes")
def test_writing_keeps_links_and_permissions():
    write("x.csv", [1, 2])
    os.chmod("x.csv", 0o640)
    os.symlink("x.csv", "link.csv")
    write("link.csv", [3, 4])
    assert_array_equal(read("x.csv"), [3, 4])
    assert os.stat("x.csv").st_mode & 0o777 == 0o640


def test_bad_targets():
    os.mkdir("d.npy")
    for name, message in {"x.xlsx": "format", "no/x.npy": "not exist", "d.npy": "folder"}.items():
        with pytest.raises((ValueError, OSError), match=message):
            write(name, [1])
