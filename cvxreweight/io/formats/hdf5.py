"""MATLAB's version 7.3, which is HDF5 with every array transposed."""

from typing import IO, Any

import numpy as np
from scipy import sparse

from ..._core.checks import Array, import_extra
from .request import Request
from .workspace import Entry, pick

_NUMBERS = ("double", "single", "int", "uint", "logical")


def read_hdf5(stream: IO[bytes], request: Request, *, from_matlab: bool) -> Any:
    h5py = import_extra("h5py", "mat")
    with request.decoding("MATLAB v7.3 file"), h5py.File(stream, "r") as file:
        if not from_matlab and not any("MATLAB_class" in file[name].attrs for name in file):
            raise request.error(
                "it is HDF5 but not from MATLAB, so its rows cannot be told from its columns: "
                "save it as .npy, or with save -v7"
            )
        return pick(_members(file, request), request)


def _members(group: Any, request: Request) -> dict[str, Entry]:
    return {name: _entry(group[name], request) for name in group if not name.startswith("#")}


def _entry(node: Any, request: Request) -> Entry:
    kind = node.attrs.get("MATLAB_class", "double")
    kind, is_group = kind.decode() if isinstance(kind, bytes) else kind, not hasattr(node, "dtype")
    if "MATLAB_sparse" in node.attrs:
        return Entry("array", lambda: _sparse(node, request))
    if is_group and kind in ("struct", "double"):
        return Entry("struct", lambda: _members(node, request))
    if kind == "cell" and node.size == 1:
        return Entry("cell", lambda: _entry(node.file[node[()].item()], request))
    if not kind.startswith(_NUMBERS):
        return Entry("other")
    if node.attrs.get("MATLAB_empty", 0):  # its data are then its shape
        return Entry("array", lambda: np.empty((0, 0)))
    return Entry("array", lambda: _dense(node, request).T)


def _dense(dataset: Any, request: Request) -> Array:
    request.require_dense(dataset.shape[::-1], dataset.dtype.itemsize)
    stored = np.asarray(dataset[()])
    if stored.dtype.names != ("real", "imag"):
        return stored
    value = stored["real"].astype(complex)
    value.imag = stored["imag"]
    return value


def _sparse(group: Any, request: Request) -> Any:
    shape = int(group.attrs["MATLAB_sparse"]), group["jc"].size - 1
    request.require_sparse(shape, group["data"].size if "data" in group else 0)
    if "data" not in group:  # all zero
        return sparse.csc_array(shape)
    data, rows, starts = (_dense(group[key], request).ravel() for key in ("data", "ir", "jc"))
    return sparse.csc_array((data, rows.astype(np.int64), starts.astype(np.int64)), shape=shape)
