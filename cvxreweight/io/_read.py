"""One array from a file of any supported format, which is told from the file's first bytes."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import IO, Any, Literal

import numpy as np
from scipy import sparse

from .._core.checks import as_choice, as_count, as_flag, as_number
from .formats.bart import pair, read_cfl
from .formats.hdf5 import read_hdf5
from .formats.lines import read_lines
from .formats.market import read_market
from .formats.matlab import read_mat
from .formats.numpy import read_npy, read_npz
from .formats.octave import is_octave, read_octave
from .formats.request import MAX_BYTES, Request, SeveralArrays, shape_text
from .formats.table import read_table

_COMPRESSED: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh91AY": bz2.open,
    b"\xfd7zXZ": lzma.open,
}


def read(
    source: str | os.PathLike[str],
    *,
    ndim: Literal[1, 2] | None = None,
    length: int | None = None,
    decimal: Literal["point", "comma"] | None = None,
    header: bool | None = None,
    index: bool | None = None,
    max_bytes: float = MAX_BYTES,
) -> Any:
    """Read an array from .npy, .npz, .mat, BART's .cfl, Matrix Market or delimited text.

    Parameters
    ----------
    source : str or path
        A file, which may be compressed by gzip, bzip2 or xz. ``"file.mat:A"`` picks a variable,
        ``"file.mat:s.A"`` a field of a struct, and ``"file.csv:y"`` a column by its heading.
    ndim : {1, 2}, optional
        1 asks for a vector, stored as a row or a column, and 2 for a matrix. By default a single
        dense row or column becomes a vector.
    length : int, optional
        The number of rows, or of entries of a vector, that the caller expects. It is not
        enforced: it tells a first line ``0`` that pandas wrote as a heading from a number.
    decimal : {"point", "comma"}, optional
        The decimal mark, where the text allows both.
    header, index : bool, optional
        Whether numbers in the first row of text are headings, and whether those in its first
        column are row names. By default the file must make that plain. Words are always labels.
    max_bytes : float
        The most memory that the array may take; 2 GiB by default.

    Returns
    -------
    ndarray or scipy.sparse.csc_array
        Of type float64 or complex128. A sparse matrix stays sparse, unless ``ndim`` is 1.

    Raises
    ------
    ValueError
        If the file is broken or ambiguous. The message gives the file, the line and the cause.
    TooLargeError
        If the size that the file states is past ``max_bytes``. Nothing has been loaded.
    """
    if ndim not in (None, 1, 2):
        raise ValueError(f"ndim must be 1, 2 or None, got {ndim!r}")
    request = Request(
        *split_source(source),
        ndim,
        None if length is None else as_count("length", length),
        None if decimal is None else as_choice("decimal", decimal, ("point", "comma")),
        None if header is None else as_flag("header", header),
        None if index is None else as_flag("index", index),
        as_number("max_bytes", max_bytes, above=0),
    )
    return read_request(request)


def read_request(request: Request) -> Any:
    """`read`, once its arguments are checked."""
    if files := pair(request.path):
        return _shaped(_numeric(read_cfl(*files, request), request), request)
    with _opened(request) as stream, request.decoding("file"):
        return _shaped(_numeric(_parse(stream, request), request), request)


def read_answer(reader: Callable[[str], Any], source: str, name: str) -> Any:
    """Read the file's only array or, from a workspace or a saved result, that of this name."""
    try:
        return reader(source)
    except SeveralArrays:
        if split_source(source)[1] is not None:
            raise
        return reader(f"{source}:{name}")


def split_source(source: str | os.PathLike[str]) -> tuple[str, str | None]:
    """Split ``file:name``. A file that exists is never split, so a path may hold colons."""
    text = os.fspath(source)
    path, _, name = text.rpartition(":")
    if os.path.exists(text) or not name or not (os.path.isfile(path) or os.path.splitext(path)[1]):
        return text, None
    return path, name


@contextmanager
def _opened(request: Request) -> Iterator[IO[bytes]]:
    """Yield the file's bytes, decompressed on the fly, as a stream that can seek."""
    with ExitStack() as stack:
        stream: IO[bytes] = stack.enter_context(open(request.path, "rb"))
        if not stream.seekable():
            pipe, stream = stream, io.BytesIO()
            while chunk := pipe.read(2**20):
                stream.write(chunk)
                request.require_bytes(stream.tell(), "the input")
        start = _start(stream)
        for magic, opener in _COMPRESSED.items():
            if start.startswith(magic):
                stream = stack.enter_context(opener(stream))
        yield stream


def _start(stream: IO[bytes]) -> bytes:
    stream.seek(0)
    start = stream.read(520)
    stream.seek(0)
    return start


def _parse(stream: IO[bytes], request: Request) -> Any:
    start = _start(stream)
    if start.startswith(b"\x93NUMPY"):
        return read_npy(stream, request)
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return read_npz(stream, request)
    if b"\x89HDF" in (start[:4], start[512:516]):
        return read_hdf5(stream, request, from_matlab=start.startswith(b"MATLAB"))
    if start.removeprefix(b"\xef\xbb\xbf").lower().startswith(b"%%matrixmarket"):
        return read_market(stream, request)
    version_4 = request.path.lower().endswith(".mat") and 0 in start[:4]  # it has no signature
    if version_4 or start.startswith(b"MATLAB 5") or start[124:128] in (b"\0\1IM", b"\1\0MI"):
        return read_mat(stream, request)
    if start[:1] == b"\x80" and start[1:2] in (b"\2", b"\3", b"\4", b"\5"):
        raise request.error("it is a pickle, which is never loaded: save it with numpy.save")
    lines = read_lines(stream, request)
    if any("%matrixmarket" in line.text.lower() for line in lines[:5]):  # UTF-16, or damaged
        return read_market(io.BytesIO("\n".join(line.text for line in lines).encode()), request)
    return read_octave(lines, request) if is_octave(lines) else read_table(lines, request)


def _numeric(value: Any, request: Request) -> Any:
    if value.dtype.kind not in "biufc":
        raise request.error(f"it holds entries of type {value.dtype}, not numbers")
    if 0 in value.shape:
        raise request.error(f"the array is empty: its shape is {shape_text(value.shape)}")
    dtype = complex if value.dtype.kind == "c" else float
    if not sparse.issparse(value):
        request.require_dense(value.shape)
        return np.asarray(value, dtype)
    request.require_sparse(value.shape, value.nnz)
    if hasattr(value, "check_format"):
        value.check_format(full_check=True)  # compiled code trusts the indices
    return sparse.csc_array(value if value.ndim == 2 else value.reshape(-1, 1), dtype=dtype)


def _shaped(value: Any, request: Request) -> Any:
    shape = shape_text(value.shape)
    if request.ndim == 2 or (request.ndim is None and sparse.issparse(value)):
        if value.ndim != 2:
            raise request.error(f"a matrix is needed, but the array has shape {value.shape}")
        return value
    if request.ndim is None and request.length == 1 < value.size and value.shape[0] == 1:
        return value  # one measurement of several vectors
    if sum(side > 1 for side in value.shape) <= 1:
        return (value.toarray() if sparse.issparse(value) else value).ravel()
    if request.ndim == 1:
        raise request.error(f"one row or one column is needed, but the array is {shape}")
    return value
