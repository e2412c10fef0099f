"""Which terms of a problem make up each band of a composite rule."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.canonical import canonical
from .._core.checks import Array, as_array, require_unmasked
from ..operators._base import bands_of
from ..problem import Problem
from ._penalised import penalised_only


@dataclass(frozen=True, eq=False)
class Bands:
    """A partition of the penalised terms into named bands."""

    names: list[Any]
    #: The band of each term, counted from zero.
    labels: Array
    #: The real coordinates in each term: the paper's C, 1 if it is real and 2 if complex.
    widths: Array
    #: All names, with those of the bands that hold only free terms.
    declared: list[Any]

    def sums(self, values: Array) -> Array:
        """Add up the terms of each band."""
        return np.bincount(self.labels, values, len(self.names))

    def means(self, values: Array) -> Array:
        """Average the terms of each band."""
        return self.sums(values) / np.bincount(self.labels)

    def members(self) -> list[Array]:
        """The terms of each band."""
        ends = np.cumsum(np.bincount(self.labels))
        return np.split(np.argsort(self.labels, kind="stable"), ends[:-1])

    def by_name(self, values: Array) -> dict[Any, float]:
        """One value for each band, as a result shows it."""
        return dict.fromkeys(self.declared, 0.0) | dict(
            zip(self.names, values.tolist(), strict=True)
        )

    def each(self, name: str, value: Any) -> Array:
        """Read an argument that is one number, or one for each band: in order, or by name."""
        names = self.declared
        if isinstance(value, Mapping):
            if set(value) != set(names):
                raise ValueError(f"{name} names the bands {list(value)}, but they are {names}")
            value = [value[band] for band in names]
        values = as_array(name, value, real=True)
        if values.shape not in ((), (len(names),)):
            raise ValueError(f"{name} has shape {values.shape}, but there are {len(names)} bands")
        named = dict(zip(names, np.full(len(names), values), strict=True))
        return np.array([named[band] for band in self.names])


def find_bands(problem: Problem, given: Any) -> Bands:
    """The bands given to a rule, or else those of the dictionary, or else one band of all terms."""
    terms = canonical(problem).centred.terms
    if given is None:
        given = bands_of("analysis", problem.analysis) or {"all": slice(None)}
    if isinstance(given, Mapping):
        names, labels = list(given), _of_terms(_of_rows(given, terms.rows), terms.groups)
    else:
        names, labels = _of_labels(given, terms.count)
    rows = np.ones(1, int) if terms.groups is None else np.bincount(terms.groups)
    widths = penalised_only(problem, np.broadcast_to(terms.width * rows, terms.count))
    labels = penalised_only(problem, labels)
    used = np.bincount(labels) > 0
    kept = [names[k] for k in np.flatnonzero(used)]
    return Bands(kept, (np.cumsum(used) - 1)[labels], widths, names)


def _of_labels(given: Any, count: int) -> tuple[list[Any], Array]:
    require_unmasked("bands", given)
    try:
        names, labels = np.unique(given, return_inverse=True)
    except (TypeError, ValueError) as error:
        raise ValueError("bands must be a dict of rows, or a flat list of labels") from error
    if np.shape(given) != (count,):
        raise ValueError(
            f"bands has shape {np.shape(given)}, but needs one label for each term: {count}"
        )
    return names.tolist(), labels


def _of_rows(given: Mapping[Any, Any], rows: int) -> Array:
    labels, uses, every = np.zeros(rows, int), np.zeros(rows, int), np.arange(rows)
    for k, (name, chosen) in enumerate(given.items()):
        try:
            index = every[chosen]
        except (IndexError, TypeError) as error:
            raise ValueError(f"bands[{name!r}] must choose among the {rows} rows") from error
        if not index.size:
            raise ValueError(f"bands[{name!r}] is empty")
        labels[index] = k
        uses[index] += 1
    if (uses != 1).any():
        row = int(np.argmax(uses != 1))
        raise ValueError(f"bands must hold each row once, but row {row} is in {uses[row]} of them")
    return labels


def _of_terms(of_rows: Array, groups: Array | None) -> Array:
    if groups is None:
        return of_rows
    labels = np.zeros(groups.max() + 1, int)
    labels[groups] = of_rows
    if (labels[groups] != of_rows).any():
        raise ValueError(
            "a group has rows in two bands: give the rule bands=, with a label for each group"
        )
    return labels
