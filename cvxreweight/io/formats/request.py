"""What a caller asks of a file, and the checks that every reader shares."""

import math
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from ...errors import TooLargeError

MAX_BYTES = 2 * 2**30


class FileError(ValueError):
    """A file that is broken or ambiguous. The message names the file and the cause."""


class SeveralArrays(FileError):
    """A file that holds more than one array, of which none was picked."""


@dataclass(frozen=True)
class Request:
    """The arguments of `read`, which see."""

    path: str
    variable: str | None = None
    ndim: int | None = None
    length: int | None = None
    decimal: str | None = None
    header: bool | None = None
    index: bool | None = None
    max_bytes: float = MAX_BYTES

    def error(self, cause: str, line: int | None = None) -> FileError:
        return FileError(f"{self.path}{'' if line is None else f', line {line}'}: {cause}")

    def require_bytes(self, size: float, what: str) -> None:
        if size > self.max_bytes:
            raise TooLargeError(
                f"{self.path}: {what} is too large: it needs {_in_units(size)}, and the limit is "
                f"{_in_units(self.max_bytes)} (raise it with max_bytes, or --max-bytes)"
            )

    def require_dense(self, shape: Collection[int], itemsize: int = 8) -> None:
        """Narrow types count as float64, which they are about to become."""
        size = math.prod(map(int, shape)) * max(itemsize, 8)
        self.require_bytes(size, f"an array of shape {shape_text(shape)}")

    def require_sparse(self, shape: Collection[int], entries: int) -> None:
        """An empty matrix of huge shape is not small: it needs pointers, and vectors to act on."""
        what = f"a sparse {shape_text(shape)} matrix with {entries} entries"
        self.require_bytes(8 * sum(map(int, shape)) + 16 * int(entries), what)

    def choose(self, names: Collection[str], kind: str = "variable") -> str:
        """Return the name that was asked for, or the only one there is."""
        if not names:
            raise self.error(f"it holds no {kind}s")
        listed = ", ".join(list(names)[:12]) + (", …" if len(names) > 12 else "")
        if self.variable is None:
            if len(names) > 1:
                example = f"{self.path}:{next(iter(names))}"
                cause = f"it holds several {kind}s ({listed}): pick one, as in {example}"
                raise SeveralArrays(f"{self.path}: {cause}")
            return next(iter(names))
        if self.variable not in names:
            raise self.error(f"it has no {kind} {self.variable!r}, only {listed}")
        return self.variable

    def require_unnamed(self, kind: str) -> None:
        if self.variable is not None:
            raise self.error(f"{kind} has no names to pick from: leave out ':{self.variable}'")

    @contextmanager
    def decoding(self, kind: str) -> Iterator[None]:
        """Name the file in whatever another library raises on damaged bytes, which is anything."""
        try:
            yield
        except (FileError, TooLargeError, ImportError, MemoryError):
            raise
        except Exception as error:
            cause = str(error) or type(error).__name__
            raise self.error(f"this {kind} is damaged or cut short ({cause})") from error


def shape_text(shape: Collection[int]) -> str:
    return "×".join(map(str, shape)) or "()"


def _in_units(size: float) -> str:
    for unit, factor in (("GiB", 2**30), ("MiB", 2**20), ("KiB", 2**10)):
        if size >= factor:
            return f"{size / factor:.4g} {unit}"
    return f"{size:.0f} bytes"
