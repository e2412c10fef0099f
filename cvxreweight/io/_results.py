"""A whole result in one .npz file: its arrays as they are, and the rest as JSON.

Stored files must open in every later release. They name classes and fields, never modules: so a
result class keeps its name, and a field that is added to one needs a default. An earlier release
answers an unknown class or field with "upgrade", so only a new kind of entry needs a new version.
"""

from __future__ import annotations

import dataclasses
import importlib
import json
import os
import pkgutil
import zipfile
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse

from .. import results
from .._core.checks import Array, as_number
from .._version import __version__
from ..problem import Problem
from ..verify.diagonal import DiagonalProblem
from ._write import atomic, write_archive
from .formats.numpy import Archive
from .formats.request import MAX_BYTES, Request

FORMAT_VERSION = 1
MANIFEST = "__result__"


def save(path: str | os.PathLike[str], result: object) -> None:
    """Save any result, or a `Problem` with explicit matrices, for `load`.

    The file is a plain .npz, in which `numpy.load` finds ``x`` and the other arrays by name.
    A file that is already there is replaced only once the new one is complete.

    Parameters
    ----------
    path : str or path
        Used as given; .npz is the usual suffix.
    result : object
        What a method of this library returned.
    """
    if type(result) not in _classes().values():
        raise TypeError(
            f"result must be a result or a Problem, got {type(result).__name__}; "
            "for an array use cvxreweight.io.write"
        )
    save_with(path, result, {})


def save_with(path: str | os.PathLike[str], result: object, extra: Mapping[str, Array]) -> None:
    """Save a result, and beside it arrays that `load` passes over."""
    arrays = dict(extra)
    tree = _encode(result, "", arrays)
    for name, value in headline(result).items():
        arrays.setdefault(name, value)
    manifest = {"format_version": FORMAT_VERSION, "written_by": __version__, "result": tree}
    arrays[MANIFEST] = np.frombuffer(json.dumps(manifest, allow_nan=False).encode(), np.uint8)
    with atomic(path) as stream:
        write_archive(stream, arrays)


def load(path: str | os.PathLike[str], *, max_bytes: float = MAX_BYTES) -> Any:
    """Load what `save` wrote, in this or any earlier release. Nothing is unpickled.

    Parameters
    ----------
    path : str or path
    max_bytes : float
        The most memory that the arrays may take; 2 GiB by default.
    """
    request = Request(os.fspath(path), max_bytes=as_number("max_bytes", max_bytes, above=0))
    foreign = request.error("it is not a saved result; for an array use cvxreweight.io.read")
    with open(path, "rb") as stream, request.decoding("saved result"):
        if stream.read(2) != b"PK":
            raise foreign
        with zipfile.ZipFile(stream) as zipped:
            archive = Archive(zipped, request)
            if MANIFEST not in archive.names:
                raise foreign
            archive.require_all()
            manifest = json.loads(archive.read(MANIFEST).tobytes())
            require_version(manifest["format_version"], FORMAT_VERSION, request)
            return _decode(manifest["result"], archive, request)


def require_version(found: int, newest: int, request: Request) -> None:
    if found > newest:
        raise request.error(
            f"it has format version {found}, and this release reads up to {newest}: "
            "upgrade cvxreweight"
        )


def headline(result: Any) -> dict[str, Array]:
    """A result's own numbers and arrays by name, for programs that cannot call `load`."""
    names = [field.name for field in dataclasses.fields(result)]
    names += ["x", "weights", "objective", "gap", "intercept"]  # properties of some results
    values = {name: getattr(result, name, None) for name in names}
    numeric = (np.ndarray, np.number, int, float)
    return {name: np.asarray(v) for name, v in values.items() if isinstance(v, numeric)}


@cache
def _classes() -> dict[str, type]:
    """The only classes that a file can ask for."""
    classes: dict[str, type] = {"Problem": Problem, "DiagonalProblem": DiagonalProblem}
    for found in pkgutil.iter_modules(results.__path__):
        module = importlib.import_module(f"{results.__name__}.{found.name}")
        for name, cls in vars(module).items():
            if not isinstance(cls, type) or cls.__module__ != module.__name__:
                continue
            if classes.setdefault(name, cls) is not cls:
                raise RuntimeError(f"two result classes are called {name}")
    return {name: cls for name, cls in classes.items() if dataclasses.is_dataclass(cls)}


def _encode(value: Any, where: str, arrays: dict[str, Array]) -> Any:
    """Return JSON in which every object has its kind as a key; arrays go into ``arrays``."""

    def inner(key: object, item: Any) -> Any:
        return _encode(item, f"{where}.{key}".lstrip("."), arrays)

    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return value if np.isfinite(value) else {"float": repr(value)}
    if value is None or isinstance(value, int | str):
        return value
    if isinstance(value, complex):
        return {"complex": repr(value)}
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        arrays[where] = value
        return {"array": where}
    if sparse.issparse(value):
        parts = (matrix := sparse.csc_array(value)).data, matrix.indices, matrix.indptr
        return {"sparse": inner("csc", parts), "shape": list(map(int, matrix.shape))}
    if isinstance(value, tuple | list):
        kind = "tuple" if isinstance(value, tuple) else "list"
        return {kind: [inner(k, item) for k, item in enumerate(value)]}
    if isinstance(value, Mapping):  # by position: a key need not be text, nor fit for a name
        return {"dict": [inner(k, list(pair))["list"] for k, pair in enumerate(value.items())]}
    if type(value) in _classes().values():
        names = [field.name for field in dataclasses.fields(value) if field.init]
        fields = {name: inner(name, getattr(value, name)) for name in names}
        return {"class": type(value).__name__, "fields": fields}
    raise TypeError(f"{where} cannot be saved without pickling: it is a {type(value).__name__}")


def _decode(node: Any, archive: Archive, request: Request) -> Any:
    def inner(item: Any) -> Any:
        return _decode(item, archive, request)

    match node:
        case {"float": text}:
            return float(text)
        case {"complex": text}:
            return complex(text)
        case {"array": name}:
            return archive.read(name)
        case {"sparse": parts, "shape": shape}:
            request.require_sparse(shape, 0)
            matrix = sparse.csc_array(inner(parts), shape=tuple(shape))
            matrix.check_format(full_check=True)
            return matrix
        case {"tuple": items}:
            return tuple(map(inner, items))
        case {"list": items}:
            return list(map(inner, items))
        case {"dict": pairs}:
            return {inner(key): inner(item) for key, item in pairs}
        case {"class": name, "fields": fields}:
            cls = _classes().get(name)
            if cls is None or fields.keys() - {field.name for field in dataclasses.fields(cls)}:
                raise request.error(f"its {name} is from a newer release: upgrade cvxreweight")
            return cls(**{key: inner(item) for key, item in fields.items()})
        case dict() | list():
            raise request.error("this saved result is damaged: an entry is of no known kind")
    return node
