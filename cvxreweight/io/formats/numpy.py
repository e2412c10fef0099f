"""NumPy's .npy and .npz, and SciPy's sparse .npz."""

import zipfile
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from scipy import sparse

from ..._core.checks import Array
from .request import Request


def read_npy(stream: IO[bytes], request: Request) -> Array:
    request.require_unnamed("a .npy file")
    with request.decoding(".npy file"):
        request.require_dense(*_stated(stream, request))
        stream.seek(0)
        return npy.read_array(stream, allow_pickle=False)


def read_npz(stream: IO[bytes], request: Request) -> Any:
    with request.decoding(".npz file"), zipfile.ZipFile(stream) as zipped:
        archive = Archive(zipped, request)
        if not archive.names:
            raise request.error("it is a zip file with no arrays; save a spreadsheet as CSV")
        if {"format", "shape", "data"} <= set(archive.names):
            request.require_unnamed("a sparse .npz file")
            archive.require_all()
            entries = np.prod(archive.stated("data")[0], dtype=int)
            request.require_sparse(archive.read("shape"), entries)
            stream.seek(0)
            return sparse.load_npz(stream)
        names = [name for name in archive.names if not name.startswith("__")]
        names.sort(key=lambda name: "." in name)  # a result's own arrays before its steps'
        return archive.read(request.choose(names))


class Archive:
    """The arrays of a .npz file, each of which states its size before it is inflated."""

    def __init__(self, zipped: zipfile.ZipFile, request: Request) -> None:
        self._zipped, self._request = zipped, request
        self.names = [name[:-4] for name in zipped.namelist() if name.endswith(".npy")]

    def stated(self, name: str) -> tuple[tuple[int, ...], int]:
        with self._zipped.open(f"{name}.npy") as member:
            return _stated(member, self._request)

    def require_all(self) -> None:
        sizes = (np.prod(shape, dtype=float) * item for shape, item in map(self.stated, self.names))
        self._request.require_bytes(float(sum(sizes)), "the whole of its arrays")

    def read(self, name: str) -> Array:
        self._request.require_dense(*self.stated(name))
        with self._zipped.open(f"{name}.npy") as member:
            return npy.read_array(member, allow_pickle=False)


def _stated(stream: IO[bytes], request: Request) -> tuple[tuple[int, ...], int]:
    """Return the shape and the item size in an array's header."""
    old = npy.read_magic(stream) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)
    if dtype.hasobject:
        raise request.error(
            "it holds pickled Python objects, which are never loaded: save an array of numbers, "
            "or a sparse matrix with scipy.sparse.save_npz"
        )
    return shape, dtype.itemsize
