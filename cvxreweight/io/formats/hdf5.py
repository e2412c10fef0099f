"""MATLAB's version 7.3, which is HDF5 with every array transposed."""

from dataclasses import replace
from typing import IO, Any

import numpy as np
from scipy import sparse

from ..._core.checks import Array, import_extra
from .matlab import choose_variable
from .request import Request

_NUMBERS = ("double", "single", "int", "uint", "logical", "struct")


def read_hdf5(stream: IO[bytes], request: Request, *, from_matlab: bool) -> Any:
    h5py = import_extra("h5py", "mat")
    with request.decoding("MATLAB v7.3 file"), h5py.File(stream, "r") as file:
        if not from_matlab and not any("MATLAB_class" in file[name].attrs for name in file):
            raise request.error(
                "it is HDF5 but not from MATLAB, so its rows cannot be told from its columns: "
                "save it as .npy, or with save -v7"
            )
        kinds = {name: _is_numeric(file[name]) for name in file if not name.startswith("#")}
        name, *fields = choose_variable(kinds, request)
        node = file[name]
        while isinstance(node, h5py.Group) and "MATLAB_sparse" not in node.attrs:
            members = [f"{name}.{field}" for field in node if _is_numeric(node[field])]
            wanted = f"{name}.{fields.pop(0)}" if fields else None
            name = replace(request, variable=wanted).choose(members, "field")
            node = node[name.rpartition(".")[2]]
        if fields:
            raise request.error(f"{name} is not a single struct, so it has no field {fields[0]!r}")
        if node.attrs.get("MATLAB_empty", 0):
            raise request.error(f"{name} is empty")
        return _sparse(node, request) if isinstance(node, h5py.Group) else _dense(node, request).T


def _is_numeric(node: Any) -> bool:
    kind = node.attrs.get("MATLAB_class", "double")
    return (kind.decode() if isinstance(kind, bytes) else kind).startswith(_NUMBERS)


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
