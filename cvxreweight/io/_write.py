"""Arrays to files, atomically: a file is either as it was or complete."""

from __future__ import annotations

import os
import shutil
import uuid
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from scipy import sparse

from .._core.checks import as_array
from .._core.linear import dense
from .formats.bart import pair, stated_sides, write_cfl

Variables = Mapping[str, Any]


def write(path: str | os.PathLike[str], value: Any, *, name: str = "x") -> None:
    """Write a vector or a matrix with every digit, in the format that the file's suffix names.

    A file that is already there is replaced only once the new one is complete.

    Parameters
    ----------
    path : str or path
        Ends in .npy, .npz, .mat, .mtx, .csv, .tsv or .txt. Or in .cfl, for BART: that format has
        single precision only, takes any number of axes, and puts a .hdr file beside the data.
    value : array_like or sparse matrix
        A vector becomes a column, except in .npy and .npz. A sparse matrix stays sparse in
        .npz, .mat and .mtx.
    name : str
        The variable's name in a .mat or .npz file.
    """
    array = value if sparse.issparse(value) else as_array("value", value, finite=False)
    if array.ndim > 2 and Path(path).suffix.lower() != ".cfl":
        raise ValueError(f"value must be a vector or a matrix, got shape {array.shape}")
    if not (name.isidentifier() and name.isascii()) or name.startswith("_"):
        raise ValueError(f"name must be a letter followed by letters, digits or _, got {name!r}")
    write_variables(path, {name: array})


def write_variables(path: str | os.PathLike[str], variables: Variables) -> None:
    """Write named arrays. Outside .mat and .npz, several must be vectors, and become columns."""
    suffix = Path(path).suffix.lower()
    if suffix not in SUFFIXES:
        raise ValueError(f"{path}: cannot tell the format: end the name in {', '.join(SUFFIXES)}")
    if suffix in WRITERS:
        with atomic(path) as stream:
            WRITERS[suffix](stream, variables)
        return
    data, header = files_written(path)
    with atomic(header) as sides, atomic(data) as stream:
        write_cfl(stream, sides, np.asarray(dense(_joined(variables))))


def files_written(path: str | os.PathLike[str]) -> tuple[Path, ...]:
    """The files that writing to a path would replace."""
    if Path(path).suffix.lower() != ".cfl" or not (files := pair(path)):
        return (Path(path),)
    if files[1].is_file() and not stated_sides(files[1]):
        raise FileExistsError(f"{path}: it would replace {files[1]}, which is not a header of BART")
    return files


@contextmanager
def atomic(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """Yield a stream that becomes the file if the block ends well, and vanishes if not."""
    target = Path(os.path.realpath(path))  # write through a link, not over it
    require_writable(path)
    draft = _draft_beside(target)
    try:
        with open(draft, "xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def atomic_folder(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a folder to fill. Its contents appear at ``path``, which must be new or empty."""
    target = Path(os.path.realpath(path))
    exists = target.exists()
    if exists and (not target.is_dir() or any(target.iterdir())):
        raise FileExistsError(f"{path} is in use: name a new or empty folder")
    if not next(parent for parent in target.parents if parent.exists()).is_dir():
        raise NotADirectoryError(f"{path}: part of it is a file, not a folder")
    # An empty folder stays, since it may be someone's working directory.
    draft = _draft_beside(target / "draft" if exists else target)
    draft.mkdir(parents=True)
    try:
        yield draft
        if exists:
            for entry in sorted(draft.iterdir(), key=Path.is_file):  # a manifest comes last
                entry.rename(target / entry.name)
        else:
            draft.rename(target)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _draft_beside(target: Path) -> Path:
    """An unused name on the same file system, where a rename is atomic."""
    return target.with_name(f".{target.name[:40]}.{uuid.uuid4().hex[:12]}.tmp")


def require_writable(path: str | os.PathLike[str]) -> None:
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"{path}: the folder {Path(path).parent} does not exist")
    if target.exists() and not target.is_file():
        raise FileExistsError(f"{path}: it is a folder or a device, not a file")
    if not all(os.access(p, os.W_OK) for p in (target, target.parent) if p.exists()):
        raise PermissionError(f"{path}: permission to write is denied")


def _joined(variables: Variables) -> Any:
    values = list(variables.values())
    return values[0] if len(values) == 1 else np.column_stack(values)


def _as_matrix(value: Any) -> Any:
    return value if value.ndim == 2 else value.reshape(-1, 1)


def _npy(stream: IO[bytes], variables: Variables) -> None:
    np.save(stream, dense(_joined(variables)), allow_pickle=False)


def _npz(stream: IO[bytes], variables: Variables) -> None:
    if len(variables) == 1 and sparse.issparse(_joined(variables)):
        sparse.save_npz(stream, sparse.csc_array(_as_matrix(_joined(variables))))
    else:
        write_archive(stream, {name: dense(value) for name, value in variables.items()})


def write_archive(stream: IO[bytes], arrays: Variables) -> None:
    """As `numpy.savez`, but it never pickles and any name will do."""
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as zipped:
        for name, array in arrays.items():
            with zipped.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def _mat(stream: IO[bytes], variables: Variables) -> None:
    from scipy.io import savemat

    savemat(stream, dict(variables), oned_as="column")


def _market(stream: IO[bytes], variables: Variables) -> None:
    from scipy.io import mmwrite

    mmwrite(stream, _as_matrix(_joined(variables)), precision=17, symmetry="general")


def _text(delimiter: str, stream: IO[bytes], variables: Variables) -> None:
    """Every number gets a point or an exponent, so none can be mistaken for a label."""
    matrix = _as_matrix(np.asarray(dense(_joined(variables))))
    if len(variables) > 1:
        stream.write((delimiter.join(variables) + "\n").encode())
    for row in matrix.astype(np.result_type(matrix, float), copy=False):
        stream.write((delimiter.join(map(_spelt, row.tolist())) + "\n").encode())


def _spelt(value: float | complex) -> str:
    return f"{value.real}{value.imag:+}j" if isinstance(value, complex) else repr(value)


WRITERS: dict[str, Callable[[IO[bytes], Variables], None]] = {
    ".npy": _npy,
    ".npz": _npz,
    ".mat": _mat,
    ".mtx": _market,
    ".csv": partial(_text, ","),
    ".tsv": partial(_text, "\t"),
    ".txt": partial(_text, " "),
}
SUFFIXES = (*WRITERS, ".cfl")
