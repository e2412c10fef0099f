"""The choice of one array among the variables, structs and cells of MATLAB or Octave."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Literal, NamedTuple

from .request import Request


class Entry(NamedTuple):
    """A variable or a field. Only 1×1 structs and cells count as such.

    ``load`` gives an array's value, a struct's entries by name, or the entry within a cell.
    """

    kind: Literal["array", "struct", "cell", "other"]
    load: Callable[[], Any] = dict


def pick(entries: Mapping[str, Entry], request: Request, within: str = "") -> Any:
    """Load the array that was asked for. Where no name is given, there must be only one."""
    entries = {within + name: entry for name, entry in entries.items()}
    first, _, rest = (request.variable or "").partition(".")
    if first:
        name = replace(request, variable=within + first).choose(
            entries, "field" if within else "variable"
        )
    else:
        # A cell mostly holds text, so it is tried only when there is nothing else.
        names = [name for name, entry in entries.items() if entry.kind in ("array", "struct")]
        cells = [name for name, entry in entries.items() if entry.kind == "cell"]
        name = request.choose(names or cells, "field" if within else "array")
    entry = _unwrapped(entries[name])
    if entry.kind == "struct":
        return pick(entry.load(), replace(request, variable=rest or None), f"{name}.")
    if rest:
        raise request.error(f"{name} is not a single struct, so it has no field {rest!r}")
    if entry.kind == "other":
        raise request.error(f"{name} is not an array of numbers")
    return entry.load()


def _unwrapped(entry: Entry) -> Entry:
    return _unwrapped(entry.load()) if entry.kind == "cell" else entry
