"""Tells headings and row names from data where they are numbers too, as R and pandas write them.

An option decides first, then a form that only labels have. What merely looks like labels is
refused, with the option that settles the doubt.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice, pairwise

from .cells import WHOLE_LINE, is_misspelt, is_number, number, split
from .lines import Line
from .request import Request

INDEX_NAMES = ("", "unnamed: 0", "index", "idx", "id", "row", "#")

_INTEGER = re.compile(r"[+-]?\d+")
_QUOTED = re.compile(r'\s*("[^",]*"[\s,;|]*)+')  # a comma would be another reason for quotes
_LONG_RUN = 8  # random numbers are in order by chance once in 20,000 runs of this length


@dataclass
class Table:
    """Lines of data, the cells of the line above them, and those of a comment just above."""

    lines: list[Line]
    delimiter: str | None
    heading: list[str]
    comment: list[str] = field(default_factory=list)

    def row(self, k: int) -> list[str]:
        return split(self.lines[k].text, self.delimiter)

    def column(self, j: int) -> Iterator[str]:
        return ("".join(self.row(k)[j : j + 1]) for k in range(len(self.lines)))

    def cells(self, row: int, column: int) -> Iterator[str]:
        """All the cells from this row and column on."""
        return (cell for k in range(row, len(self.lines)) for cell in self.row(k)[column:])

    def counts(self, column: int) -> bool:
        """Whether a column runs 0, 1, 2, … or 1, 2, 3, …"""
        first = int(self.row(0)[column] == "1")
        return all(cell == str(k) for k, cell in enumerate(self.column(column), first))

    def has_integer(self, row: int, column: int) -> bool:
        """Whether any cell from this row and column on is written as a bare integer."""
        return any(map(_INTEGER.fullmatch, self.cells(row, column)))


def is_count(cells: list[str]) -> bool:
    return all(cell == str(k) for k, cell in enumerate(cells))


def first_row_is_heading(table: Table, request: Request) -> bool:
    """Whether the first line that holds numbers names the columns."""
    cells, rows, option = table.row(0), len(table.lines), request.header
    if _is_headed(table, request):
        return False
    if request.binding and option is not None:
        if option and rows == 1:
            raise request.error("there are no numbers below the header", table.lines[0].number)
        commented = len(table.comment) == len(cells) and not _looks_like_headings(table)
        return option and not commented  # numpy.savetxt writes its header as a comment
    if rows == 1:
        return False
    below = table.row(1)
    corner = len(cells) > 1 and not cells[0] and bool(below[0])
    if corner and (is_count(cells[1:]) or request.index or _has_row_names_below(table)):
        return True
    if len(cells) > 1 and cells[0] and cells[0].lower() in INDEX_NAMES and is_count(cells[1:]):
        return True
    if request.length == rows:
        return False
    short = not corner and _width(cells) == _width(below) - 1
    alike = _looks_like_headings(table)
    if option is not None:
        return option and (alike or corner or short or request.length == rows - 1)
    if _is_quoted(table) or (corner and alike):
        return True
    hint = "if the first line holds headings, say so with --header"
    if corner:
        raise request.error(f"column 1 is empty: a value is missing; {hint}", table.lines[0].number)
    if short:
        cause = f"expected {_width(cells)} values, but found {_width(below)}; {hint}"
        raise request.error(cause, table.lines[1].number)
    if is_count(cells):
        unlike_the_rest = not table.has_integer(1, 0)
        if unlike_the_rest and (len(cells) > 2 or request.length == rows - 1):
            return True
        alike = len(cells) > 2 or (unlike_the_rest and request.length is None)
    if alike:
        raise request.error(
            f"{table.lines[0].text[:30]!r} is ambiguous: data, or the headings of the columns; "
            "say which with --no-header or --header",
            table.lines[0].number,
        )
    return False


def _is_headed(table: Table, request: Request) -> bool:
    """Whether the line above the numbers is a header rather than a title."""
    names, width = sum(map(bool, table.heading)), sum(map(bool, table.row(0)))
    if request.variable in table.heading or not names:
        return names > 0
    if table.delimiter is None:  # a title has many words, but so may headings
        return width - 1 <= names and (names <= width or not _looks_like_headings(table))
    return names >= min(2, width - 1)


def _width(cells: list[str]) -> int:
    return max((k for k, cell in enumerate(cells, 1) if cell), default=0)


def _has_row_names_below(table: Table) -> bool:
    rest = Table(table.lines[1:], table.delimiter, [])
    return rest.counts(0) or not is_number(rest.row(0)[0])


def _is_quoted(table: Table) -> bool:
    """R quotes its headings and row names, and no number."""
    first, *rest = (line.text for line in table.lines[:2])
    is_whole = table.delimiter == WHOLE_LINE or len(table.row(0)) == 1
    return bool(_QUOTED.fullmatch(first)) and any(
        '"' not in text if is_whole else not text.rstrip(" \t,;|").endswith('"') for text in rest
    )


def _looks_like_headings(table: Table) -> bool:
    """Whether the first row is in quotes, counts, or is a scale unlike the rest: wavelengths."""
    cells, rows = table.row(0), len(table.lines)
    start = int(len(cells) > 1 and not is_number(cells[0]))  # above the row names
    cells = cells[start : _width(cells)]
    if _is_quoted(table) or (is_count(cells) and len(cells) > 2 * start):
        return True
    if rows < 3 or not _is_scale(cells) or _is_scale(table.row(1)[-len(cells) :]):
        return False
    first = len(table.row(1)) - len(table.row(0)) + start
    if rows > 3 and all(map(_INTEGER.fullmatch, cells)) and not table.has_integer(1, first):
        return True
    least = min(abs(_value(cell)) for cell in cells)
    return all(abs(_value(cell)) < least for cell in table.cells(1, first) if cell)


def _value(cell: str) -> float:
    """NaN for anything but a real number."""
    values = (number(cell, mark) for mark in ".,")
    return next((value for value in values if isinstance(value, float)), float("nan"))


def _steps(cells: list[str]) -> list[float]:
    return [b - a for a, b in pairwise(map(_value, cells))]


def _is_scale(cells: list[str]) -> bool:
    """Whether numbers are in strict order, and are many or evenly spaced."""
    steps = _steps(cells)
    if len(cells) < 3 or not all(step * steps[0] > 0 for step in steps):
        return False
    return len(cells) >= _LONG_RUN or all(abs(step / steps[0] - 1) < 0.01 for step in steps)


def first_column_is_index(table: Table, filled: range, request: Request) -> bool:
    """Whether the first of the filled columns names the rows."""
    first, rows, option = filled.start, len(table.lines), request.index
    if len(filled) < 2 or request.variable is not None:
        return False
    if all(cell and not is_number(cell) and not is_misspelt(cell) for cell in table.column(first)):
        return True
    if request.binding and option is not None:
        return option
    headed = len(table.heading) == filled.stop and all(table.heading[first + 1 :])
    name = table.heading[first].lower() if headed else None
    short = len(table.heading) == filled.stop - 1  # as R's write.table leaves it
    quoted = has_quoted_label(table.lines[0].text)
    if name in INDEX_NAMES[:2] or (short and quoted):
        return True
    if rows == 1 and name not in INDEX_NAMES:
        return False
    whole = all(map(_INTEGER.fullmatch, table.column(first)))
    keys = whole and len(set(table.column(first))) == rows
    rising = rows > 3 and all(step > 0 for step in _steps([*islice(table.column(first), 100)]))
    counts, plain = keys and table.counts(first), keys and not table.has_integer(0, first + 1)

    if short:  # one word may as well be a title
        announced = len(table.heading) > 1 or counts or plain
    else:
        named_alone = headed and len(filled) > 2 and not is_number(table.heading[first])
        over_numbers = named_alone and all(map(is_number, table.heading[first + 1 :]))
        announced = name in INDEX_NAMES or over_numbers or (quoted and whole)
    doubt = (announced and (keys or rising)) or (
        plain and rows > 2 and (counts or (rising and not headed))
    )
    if option is not None:
        return option and (doubt or counts or (keys and request.length == rows))
    if counts and (name in INDEX_NAMES or (request.ndim == 1 and len(filled) == 2)):
        return True
    if short and request.header and doubt:
        return True
    if doubt:
        raise request.error(
            "the first column is ambiguous: data, or the names of the rows; say which with "
            "--no-index or --index",
            table.lines[0].number,
        )
    return False


def has_quoted_label(text: str) -> bool:
    """R quotes its row names and no number."""
    return text.startswith('"') and not text.rstrip().endswith('"')
