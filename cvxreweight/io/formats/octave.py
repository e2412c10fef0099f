"""The text that GNU Octave's ``save`` writes by default, whatever the file is called."""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from .cells import read_numbers
from .lines import Line
from .market import positions
from .request import Request

_Variable = tuple[dict[str, str], list[Line]]


def is_octave(lines: list[Line]) -> bool:
    return any(
        first.text.startswith("# name: ") and second.text.startswith("# type: ")
        for first, second in pairwise(lines[:4])
    )


def read_octave(lines: list[Line], request: Request) -> Any:
    variables = _variables(lines, request)
    name = request.choose(variables)
    facts, body = variables[name]
    kind = set(facts["type"].split()) - {"global", "complex", "float", "bool"}
    if kind <= {"scalar"}:
        return read_numbers(body, None, request, width=1)
    if "rows" not in facts or not kind <= {"matrix", "sparse", "diagonal"}:
        raise request.error(f"{name} is Octave text of type {facts['type']!r}: use save -v7")
    shape = int(facts["rows"]), int(facts["columns"])
    if kind == {"matrix"}:
        request.require_dense(shape)
        count, width = shape
    else:
        count, width = (int(facts["nnz"]), 3) if "sparse" in kind else (min(shape), 1)
        request.require_sparse(shape, count)
    if len(body) != count:
        raise request.error(f"{name} should have {count} lines of numbers, but has {len(body)}")
    if count == 0:
        return sparse.csc_array(shape)
    table = read_numbers(body, None, request, width=width)
    if kind == {"matrix"}:
        return table
    where = positions(table, shape, body, request) if "sparse" in kind else (np.arange(count),) * 2
    return sparse.csc_array((table[:, -1], where), shape=shape)


def _variables(lines: list[Line], request: Request) -> dict[str, _Variable]:
    """Return each variable's ``# key: value`` facts and its lines of numbers."""
    variables: dict[str, _Variable] = {}
    facts: dict[str, str] = {}
    body: list[Line] = []
    for line in lines:
        if not line.text.startswith("#"):
            body.append(line)
            continue
        key, _, value = line.text[2:].partition(": ")
        if key == "name":
            variables[value] = facts, body = {}, []
        elif key == "type" and ("struct" in value or "cell" in value):
            # Their members look just like variables.
            raise request.error(
                f"Octave text with a {value} is not read: use save -v7", line.number
            )
        facts[key] = value
    return variables
