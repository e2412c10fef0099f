"""The six cones, in CVXPY's conventions for SCS.

An object stands for k cones of one kind and size, and its points are arrays of shape (k, size).
"""

import math
from abc import ABC, abstractmethod

import numpy as np
from scipy import sparse

from ..._core.checks import Array
from ..._core.compensated import EPS, gamma
from .inertia import inertia

#: The row, the column and the k values of each entry of k square matrices with one pattern.
Entries = tuple[Array, Array, Array]

# The relative error of a sum of a few logarithms, if NumPy's err by at most 4 ulps. Derived.
_LOG_ERROR = 8 * EPS
# Derived: no smaller radius than this is lost when squares underflow.
_UNDERFLOW = 1e-150


class Cone(ABC):
    """What a proof needs to know of a cone. Only `contains` and `from_dual` are trusted."""

    def __init__(self, size: int, exponents: Array) -> None:
        self.size, self.exponents = size, exponents

    @abstractmethod
    def contains(self, point: Array, radius: Array) -> Array:
        """Whether each box ``point ± radius`` is proved to lie in its cone."""

    @abstractmethod
    def centre(self) -> Array:
        """A direction well inside the cone."""

    @abstractmethod
    def axes(self, point: Array) -> Entries:
        """Columns along which a point inside the cone can move by about one, and stay there."""

    def from_dual(self) -> Entries:
        """A linear map of the dual cone onto the cone. An entry is rounded at most twice."""
        return _diagonal(np.ones(self.size))

    def to_dual(self) -> Entries:
        """The inverse of `from_dual`."""
        return _diagonal(np.ones(self.size))


class Zero(Cone):
    """{0}, for an equation. Its dual is the whole line, which callers treat as free variables."""

    def contains(self, point: Array, radius: Array) -> Array:
        return (np.abs(point) + radius == 0)[:, 0]

    def centre(self) -> Array:
        return np.zeros(1)

    def axes(self, point: Array) -> Entries:
        return _diagonal(np.zeros(1))


class NonNegative(Cone):
    """s ≥ 0."""

    def contains(self, point: Array, radius: Array) -> Array:
        return (point >= radius)[:, 0]

    def centre(self) -> Array:
        return np.ones(1)

    def axes(self, point: Array) -> Entries:
        return _diagonal(point)


class SecondOrder(Cone):
    """(t, x) with ‖x‖ ≤ t."""

    def contains(self, point: Array, radius: Array) -> Array:
        largest = np.abs(point[:, 1:]) + radius[:, 1:]
        length = np.linalg.norm(largest, axis=1) + _UNDERFLOW * largest.any(axis=1)
        return point[:, 0] - radius[:, 0] >= length * (1 + gamma(self.size + 4))

    def centre(self) -> Array:
        return np.eye(1, self.size)[0]

    def axes(self, point: Array) -> Entries:
        t, x = point[:, :1], point[:, 1:]
        length = np.linalg.norm(x, axis=1, keepdims=True)
        radii = np.broadcast_to(np.sqrt((t - length) * t), x.shape)
        return _along_boundary(0, t - length, x / np.where(length > 0, length, 1), radii)


class Exponential(Cone):
    """(x, y, z) with y·exp(x/y) ≤ z and y > 0, and the limits of those."""

    def contains(self, point: Array, radius: Array) -> Array:
        (_, y, z), (x, y_high, _) = _down(point - radius).T, _up(point + radius).T
        with np.errstate(all="ignore"):
            # y·log(z/y) is concave in y, so it is least at an end. It tends to zero with y.
            ends = [np.where(end > 0, _relative_log(end, z), 0.0) for end in (y, y_high)]
        return (y >= 0) & (z >= 0) & (x <= np.minimum(*ends))

    def centre(self) -> Array:
        return np.array([-1.0, 0.5, 1.0])

    def axes(self, point: Array) -> Entries:
        x, y, z = np.hsplit(point, 3)
        log = np.log(z) - np.log(y)
        margin = y * log - x
        radii = np.sqrt(np.minimum(margin / y, 1)) * point[:, 1:]
        return _along_boundary(0, margin, np.hstack([log - 1, y / z]), radii)

    def from_dual(self) -> Entries:
        return _dense(np.array([[[1.0, -1, 0], [-1, 0, 0], [0, 0, 1]]]))

    def to_dual(self) -> Entries:
        return _dense(np.array([[[0.0, -1, 0], [-1, -1, 0], [0, 0, 1]]]))


class Power(Cone):
    """(x, y, z) with |z| ≤ x^α·y^(1−α) and x, y ≥ 0."""

    def contains(self, point: Array, radius: Array) -> Array:
        low, z = _down(point - radius)[:, :2], _up(np.abs(point) + radius)[:, 2]
        with np.errstate(all="ignore"):
            logs = np.column_stack([self._shares[:, :2] * np.log(low), -np.log(z)])
            inside = logs.sum(axis=1) >= _LOG_ERROR * np.abs(logs).sum(axis=1)
        return (low >= 0).all(axis=1) & ((z == 0) | (inside & (low > 0).all(axis=1)))

    def centre(self) -> Array:
        return np.array([1.0, 1.0, 0.0])

    def axes(self, point: Array) -> Entries:
        sides, z, shares = point[:, :2], point[:, 2:], self._shares[:, :2]
        mean = np.prod(sides**shares, axis=1, keepdims=True)
        margin = mean - np.abs(z)
        return _along_boundary(2, margin, z * shares / sides, np.sqrt(margin / mean) * sides)

    def from_dual(self) -> Entries:
        return _diagonal(1 / self._shares)

    def to_dual(self) -> Entries:
        return _diagonal(self._shares)

    @property
    def _shares(self) -> Array:
        return np.column_stack([self.exponents, 1 - self.exponents, np.ones(len(self.exponents))])


class Semidefinite(Cone):
    """A positive semidefinite matrix: its lower triangle by columns, times √2 off the diagonal."""

    def __init__(self, size: int, exponents: Array) -> None:
        super().__init__(size, exponents)
        self.order = math.isqrt(2 * size)
        self.columns, self.rows = np.triu_indices(self.order)
        self._factors = np.where(self.rows == self.columns, 1.0, math.sqrt(2))

    def contains(self, point: Array, radius: Array) -> Array:
        # The length of the vector is the Frobenius norm of the matrix.
        rounding = gamma(4 * self.order) * self.order * np.abs(point).max(axis=1)
        needed = np.linalg.norm(radius + 3 * EPS * np.abs(point), axis=1) + _UNDERFLOW
        needed *= 1 + gamma(self.size + 4)
        inside = (np.abs(point) + radius).max(axis=1) == 0
        for k in np.flatnonzero(~inside):
            shift = needed[k] + rounding[k]
            shifted = self._matrix(point[k]) - shift * np.eye(self.order)
            negative, distance = inertia(sparse.csc_array(shifted))
            inside[k] = negative == 0 and distance + EPS * shift <= rounding[k]
        return inside

    def centre(self) -> Array:
        return 1.0 * (self.rows == self.columns)

    def axes(self, point: Array) -> Entries:
        values, vectors = np.linalg.eigh(np.array([self._matrix(each) for each in point]))
        roots, i, j = vectors * np.sqrt(np.abs(values))[:, None], self.rows, self.columns
        pairs = (
            roots[:, i][..., i] * roots[:, j][..., j] + roots[:, i][..., j] * roots[:, j][..., i]
        )
        return _dense(pairs * np.outer(self._factors, self._factors) / 2)

    def _matrix(self, vector: Array) -> Array:
        matrix = np.empty((self.order, self.order))
        matrix[self.rows, self.columns] = matrix[self.columns, self.rows] = vector / self._factors
        return matrix


def _down(values: Array) -> Array:
    """Below the exact sum or difference that was rounded to ``values``. A zero is exact."""
    return values - 2 * EPS * np.abs(values)


def _up(values: Array) -> Array:
    return -_down(-values)


def _relative_log(y: Array, z: Array) -> Array:
    """A lower bound on y·log(z/y)."""
    first, second = np.log(z), np.log(y)
    return y * (first - second - _LOG_ERROR * (np.abs(first) + np.abs(second))) - _UNDERFLOW


def _diagonal(values: Array) -> Entries:
    places = np.arange(values.shape[-1])
    return places, places, values


def _dense(matrices: Array) -> Entries:
    rows, columns = np.indices(matrices.shape[1:]).reshape(2, -1)
    return rows, columns, matrices.reshape(len(matrices), -1)


def _along_boundary(height: int, margin: Array, slopes: Array, radii: Array) -> Entries:
    """The axes of a cone in which the coordinate ``height`` is bounded by a function of the rest.

    That coordinate alone may move by its margin. Any other may move by its radius, which is far
    larger near the boundary, if the height follows with the slope of the boundary.
    """
    rest = np.delete(np.arange(radii.shape[1] + 1), height)
    rows, columns = np.r_[height, rest, np.full(len(rest), height)], np.r_[height, rest, rest]
    return rows, columns, np.hstack([margin, radii, slopes * radii])
