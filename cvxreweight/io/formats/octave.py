"""The text that GNU Octave's ``save`` writes by default, whatever the file is called."""

import math
import re
from collections.abc import Iterator
from functools import partial
from itertools import islice, pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .cells import read_numbers
from .lines import Line
from .market import positions
from .request import Request
from .workspace import Entry, pick

_QUALIFIERS = re.compile(r"\b(global|complex|float|bool|u?int\d+)\b")


class _Record(NamedTuple):
    """The ``# key: value`` facts of a variable or of a member of one, and its other lines."""

    facts: dict[str, str]
    body: list[Line]

    @property
    def shape(self) -> tuple[int, ...]:
        if "ndims" in self.facts:
            return tuple(map(int, self.body[0].text.split()))
        return int(self.facts["rows"]), int(self.facts["columns"])


def is_octave(lines: list[Line]) -> bool:
    return any(_starts_record(*two) for two in pairwise(lines[:4]))


def _starts_record(first: Line, second: Line) -> bool:
    return first.text.startswith("# name: ") and second.text.startswith("# type: ")


def read_octave(lines: list[Line], request: Request) -> Any:
    starts = [k for k, two in enumerate(pairwise(lines)) if _starts_record(*two)]
    records = (_record(lines[start:stop]) for start, stop in pairwise([*starts, len(lines)]))
    return pick(dict(_entries(records, request)), request)


def _record(lines: list[Line]) -> _Record:
    facts = (line.text[2:].partition(": ") for line in reversed(lines) if line.text[0] == "#")
    body = [line for line in lines if line.text[0] != "#"]
    return _Record({key: value.strip() for key, _, value in facts}, body)


def _entries(records: Iterator[_Record], request: Request) -> Iterator[tuple[str, Entry]]:
    """Members look just like variables, and follow their owner, which says how many it has."""
    for record in records:
        kind = set(_QUALIFIERS.sub("", record.facts["type"]).split())
        count = int(record.facts.get("length", 0)) if kind & {"struct", "handle", "class"} else 0
        count = math.prod(record.shape) if "cell" in kind else count
        members = list(islice(_entries(records, request), count))
        entry = Entry("other")
        if "struct" in kind and ("scalar" in kind or math.prod(record.shape) == 1):
            entry = Entry("struct", partial(dict, members))
        elif "cell" in kind and len(members) == 1:
            entry = Entry("cell", partial(lambda member: member, members[0][1]))
        elif kind <= {"scalar"} or kind & {"matrix", "range", "double_range"}:
            entry = Entry("array", partial(_array, record, kind, request))
        yield record.facts["name"], entry


def _array(record: _Record, kind: set[str], request: Request) -> Any:
    (facts, body), name = record, record.facts["name"]
    if kind <= {"scalar"}:
        return read_numbers(body, None, request, width=1)
    if not kind <= {"matrix", "sparse", "diagonal"}:
        raise request.error(f"{name} is Octave text of type {facts['type']!r}: use save -v7")
    shape: Any = record.shape
    if kind == {"matrix"}:
        request.require_dense(shape)
        count, width = shape[:2]
        if "ndims" in facts:  # one number on each line, column after column
            count, width, body = math.prod(shape), 1, body[1:]
    else:
        count, width = (int(facts["nnz"]), 3) if "sparse" in kind else (min(shape), 1)
        request.require_sparse(shape, count)
    if 0 in shape:
        return np.empty(shape)
    if len(body) != count:
        raise request.error(f"{name} should have {count} lines of numbers, but has {len(body)}")
    if count == 0:
        return sparse.csc_array(shape)
    table = read_numbers(body, None, request, width=width)
    if kind == {"matrix"}:
        return table.reshape(shape, order="F")
    where = positions(table, shape, body, request) if "sparse" in kind else (np.arange(count),) * 2
    return sparse.csc_array((table[:, -1], where), shape=shape)
