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
    """The arguments of `read`, which see.

    ``binding`` is False where the options were given for several files at once. They then apply
    only where this file leaves room for them.
    """

    path: str
    variable: str | None = None
    ndim: int | None = None
    length: int | None = None
    decimal: str | None = None
    header: bool | None = None
    index: bool | None = None
    max_bytes: float = MAX_BYTES
    binding: bool = True

    def error(self, cause: str, line: int | None = None) -> FileError:
        where = self.path if line is None else f"{self.path}, line {line}"
        return FileError(escaped(f"{where}: {cause}"))

    def require_bytes(self, size: float, what: str) -> None:
        if size > self.max_bytes:
            raise TooLargeError(
                escaped(f"{self.path}: {what}")
                + f" is too large: it needs {_in_units(size)}, and the limit is "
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
        listed = ", ".join(map(_shortened, list(names)[:12])) + (", …" if len(names) > 12 else "")
        if self.variable is None:
            if len(names) > 1:
                example = f"{self.path}:{_shortened(next(iter(names)))}"
                cause = f"it holds several {kind}s ({listed}): pick one, as in {example}"
                raise SeveralArrays(*self.error(cause).args)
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
            cause = _shortened(str(error), 200) or type(error).__name__
            raise self.error(f"this {kind} is damaged or cut short ({cause})") from error


def escaped(text: str) -> str:
    """Spell out control characters, which a terminal would obey."""
    return "".join(each if each.isprintable() else repr(each)[1:-1] for each in text)


def _shortened(text: str, most: int = 80) -> str:
    return text if len(text) <= most else text[:most] + "…"


def shape_text(shape: Collection[int]) -> str:
    return "×".join(map(str, shape)) or "()"


def _in_units(size: float) -> str:
    size = min(size, 1e300)  # an integer may be too large for a float
    for unit, factor in (("GiB", 2**30), ("MiB", 2**20), ("KiB", 2**10)):
        if size >= factor:
            return f"{size / factor:.4g} {unit}"
    return f"{size:.0f} bytes"
