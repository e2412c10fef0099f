"""The decorator of every compiled kernel, and the cache of what it compiles.

numba's own cache will not do. It writes into the installed package, where pip leaves it behind,
unless a setting is changed for the whole process. And it watches only a kernel's own file, so it
runs old code after a change to a kernel or a constant in another.
"""

import hashlib
import inspect
import os
import pickle
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core.caching import NullCache
from numba.misc.appdirs import user_cache_dir

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise; infinity and NaN keep their meaning.
_OPTIONS = {"fastmath": {"reassoc", "contract"}, "nogil": True, "error_model": "numpy"}


def kernel(function: Function) -> Function:
    """Compile on first use, and cache on disk if there is anywhere to write."""
    compiled = numba.njit(**_OPTIONS)(function)
    with suppress(OSError):  # a frozen program has no source
        compiled._cache = _Cache(function)
    return compiled


class _Cache(NullCache):
    """One file for each compiled form, named by a digest of all that went into it.

    A cache is never worth an error: whatever cannot be read or written is compiled again.
    """

    def __init__(self, function: Any) -> None:
        self.function = function
        # Read on import, since an upgrade may replace the files before the first call.
        files = inspect.getfile(function), __file__
        self.source = hashlib.sha256(b"".join(Path(file).read_bytes() for file in files)).digest()

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):
            context.refresh()
            stored = pickle.loads(self._file(signature, context.codegen()).read_bytes())
            return numba.core.compiler.CompileResult._rebuild(context, *stored)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):
            if result.lifted or result.library.has_dynamic_globals:  # tied to this process
                return
            file = self._file(signature, result.codegen)
            file.parent.mkdir(parents=True, exist_ok=True)
            draft = file.with_suffix(f".{uuid.uuid4().hex}")
            try:
                draft.write_bytes(numba.core.serialize.dumps(result._reduce()))
                os.replace(draft, file)
            finally:
                draft.unlink(missing_ok=True)

    def _file(self, signature: Any, codegen: Any) -> Path:
        types = [(str(each), getattr(each, "fields", None)) for each in signature]
        tools = sys.implementation.cache_tag, numba.__version__, np.__version__
        key = types, tools, codegen.magic_tuple(), list(self.definition(set()))
        digest = hashlib.sha256(repr(key).encode()).hexdigest()[:32]
        return _folder() / f"{self.function.__name__}-{digest}.nbc"

    def definition(self, seen: set["_Cache"]) -> Iterator[object]:
        """The source of this kernel and those it calls, and the constants that they freeze."""
        if self in seen:
            return
        seen.add(self)
        yield self.function.__module__, self.function.__qualname__, self.source
        for value in _values_used(self.function):
            if isinstance(callee := getattr(value, "_cache", None), _Cache):
                yield from callee.definition(seen)
            elif hasattr(value, "__name__"):  # a module, a class or a function
                yield value.__name__, getattr(value, "_fields", None)
            else:
                yield pickle.dumps(value) if isinstance(value, np.ndarray) else repr(value)


def _folder() -> Path:
    if numba.config.CACHE_DIR:
        return Path(numba.config.CACHE_DIR, "cvxreweight")
    folder = Path(user_cache_dir("cvxreweight", appauthor=False))
    if not folder.is_absolute():
        raise FileNotFoundError("this user has no home folder")
    return folder


def _values_used(function: Any) -> Iterator[Any]:
    """What a function takes from outside: by name, or as a member of one of our modules."""
    yield from (cell.cell_contents for cell in function.__closure__ or ())
    names, package = sorted(_names(function.__code__)), function.__module__.partition(".")[0]
    for value in (function.__globals__[name] for name in names if name in function.__globals__):
        yield value
        if isinstance(value, ModuleType) and value.__name__.startswith(f"{package}."):
            yield from (vars(value)[name] for name in names if name in vars(value))


def _names(code: CodeType) -> set[str]:
    inner = (_names(each) for each in code.co_consts if isinstance(each, CodeType))
    return set(code.co_names).union(*inner)
