"""Delimited text: finds the delimiter, and the numbers among titles, headings and row labels.

Nothing that may be data is ever dropped in silence: where two readings fit, it stops and names
the option that settles the matter.
"""

import re
from dataclasses import dataclass

from ..._core.checks import Array
from .cells import WHOLE_LINE, is_number, read_numbers, split
from .lines import Line
from .request import Request

_MISSING = r"#(N/A|NV|DIV/0|VALUE|NUM|REF|NAME|NULL|##)|(na|n/a|null|none|missing|[-?*]+)$"
_COMMENT = re.compile(rf"(?!{_MISSING})\s*(#|%|//|```)|[\s,;|]*$")
_BROKEN_NUMBER = re.compile(  # 1.O, <5, "about 1.5", "1.5 mV"
    rf"[+-]?[.,]?\d\S*$|[$€£<>=(~]\S*\d\S*$|\w+ -?\d+[.,]\d+$|-?\d+[.,]\d+ \S+$|{_MISSING}",
    re.IGNORECASE,
)
_ENDS_IN_NUMBER = re.compile(r"(\d[.ijm)]*|inf|nan)[\"\s,;|]*$", re.IGNORECASE)
_ONE_DECIMAL = re.compile(r"[+-]?(\d+(,\d+)?([ed][+-]?\d+)?|inf(inity)?)", re.IGNORECASE)
_ODD_AS_TWO = re.compile(r"-0,|[^,]*,0\d|[^,]*$")  # nobody writes the integers -0 or 05
_INTEGER = re.compile(r"[+-]?\d+")
_INDEX_NAMES = ("", "unnamed: 0", "index", "idx", "id", "row", "#")


@dataclass
class _Table:
    """Lines of data, and the cells of the line above them."""

    lines: list[Line]
    delimiter: str | None
    heading: list[str]

    def row(self, k: int) -> list[str]:
        return split(self.lines[k].text, self.delimiter)

    def counts(self, column: int) -> bool:
        """Whether a column runs 0, 1, 2, … or 1, 2, 3, …"""
        first = int(self.row(0)[column] == "1")
        rows = range(len(self.lines))
        return all(self.row(k)[column : column + 1] == [str(first + k)] for k in rows)

    def has_integer(self, row: int, column: int) -> bool:
        """Whether any cell from this row and column on is written as a bare integer."""
        rows = range(row, len(self.lines))
        return any(_INTEGER.fullmatch(cell) for k in rows for cell in self.row(k)[column:])


def read_table(lines: list[Line], request: Request) -> Array:
    lines = [line for line in lines if not _COMMENT.match(line.text)]
    if not lines:
        raise request.error("it is empty: there are no numbers in it")
    table = _find_data(lines, _delimiter(lines), request)
    if table.delimiter == "," and _has_decimal_commas(table, request):
        table.delimiter, table.heading = WHOLE_LINE, [",".join(table.heading)]
    if not table.heading and _first_row_is_heading(table, request):
        table.heading = table.row(0)
        del table.lines[0]
    filled = _filled_columns(table)
    if filled.start and len(table.lines) == 1 and request.length != len(filled):
        filled = range(filled.stop)  # one line cannot show a margin: a value may be missing
    columns = filled[1:] if _first_column_is_index(table, filled, request) else filled
    if request.variable is not None:
        columns = _named_column(table, filled, request)
    return read_numbers(table.lines, table.delimiter, request, width=filled.stop, columns=columns)


def _delimiter(lines: list[Line]) -> str | None:
    """Judge by the last line of numbers, which no title or heading can be mistaken for."""
    last = next((t for _, t in reversed(lines) if _ENDS_IN_NUMBER.search(t[-80:])), lines[-1].text)
    last = re.sub(r'"[^"]*"', "0", last).strip()
    if ";" in last.removesuffix(";"):
        return ";"
    if "|" in last:
        return "|"
    if "\t" in last and not re.search(r",\s|\s,", last):
        return "\t"
    if "," not in last and " " in last:
        return None
    # What remains is commas, or blanks between numbers with decimal commas.
    words = split(last, None)
    return None if len(words) > 1 and all(_is_whole_number(word) for word in words) else ","


def _is_whole_number(word: str) -> bool:
    return is_number(word) and word.strip(",") == word


def _find_data(lines: list[Line], delimiter: str | None, request: Request) -> _Table:
    """Start at the first line of numbers, or failing that of numbers after a label."""
    if request.variable is not None and not is_number(request.variable):
        for k, line in enumerate(lines[:-1]):  # other columns may then hold anything
            if request.variable in (cells := split(line.text, delimiter)):
                return _Table(lines[k + 1 :], delimiter, cells)
    for labels in (0, 1):
        for k, line in enumerate(lines):
            values = [cell for cell in split(line.text, delimiter)[labels:] if cell]
            if values and all(map(is_number, values)):
                return _below_titles(lines, k, delimiter)
    for line in lines:
        cells = split(line.text, delimiter)
        if any(map(is_number, cells)):
            word = next(cell for cell in reversed(cells) if cell and not is_number(cell))
            hint = f"remove it, or pick one column by its heading, as in {request.path}:NAME"
            raise request.error(f"{word[:40]!r} is not a number: {hint}", line.number)
    raise request.error(f"there are no numbers in it, only {lines[0].text[:40]!r}", lines[0].number)


def _below_titles(lines: list[Line], start: int, delimiter: str | None) -> _Table:
    """Take broken rows above the first good one as data, so that they are reported."""
    below = split(lines[start].text, delimiter)
    while start and _is_broken_row(split(lines[start - 1].text, delimiter), below):
        start -= 1
    heading = split(lines[start - 1].text, delimiter) if start else []
    return _Table(lines[start:], delimiter, heading)


def _is_broken_row(cells: list[str], below: list[str]) -> bool:
    values = [cell for cell in cells if cell]
    if not values or all(_BROKEN_NUMBER.match(cell) for cell in values) or is_number(values[0]):
        return True
    if cells[0].lower() in _INDEX_NAMES or (len(cells) > 2 and _is_count(cells[1:])):
        return False
    return len(cells) == len(below) and any(map(is_number, values))


def _is_count(cells: list[str]) -> bool:
    return all(cell == str(k) for k, cell in enumerate(cells))


def _has_decimal_commas(table: _Table, request: Request) -> bool:
    """Whether lines such as 1,5 are one number each, rather than two."""
    texts = (split(line.text, WHOLE_LINE)[0] for line in table.lines)
    if not all(_ONE_DECIMAL.fullmatch(text) for text in texts):
        return False
    line = next((line for line in table.lines if len(split(line.text, ",")) > 1), None)
    if line is None or (len(table.heading) == 2 and " " not in "".join(table.heading)):
        return False
    if request.decimal is not None:
        return request.decimal == "comma"
    if request.ndim == 2:  # a matrix of one column is far rarer than a broken line
        return any("," in text and _ODD_AS_TWO.match(text) for _, text in table.lines)
    if any(_ODD_AS_TWO.match(text.strip()) for _, text in table.lines):
        return True
    if len(table.lines) == 1:
        return request.length == 1
    if request.ndim == 1 and not table.counts(0):
        return True
    raise request.error(
        f"{line.text.strip()!r} is ambiguous: one number with a decimal comma, or two numbers; "
        "say which with --decimal comma or --decimal point",
        line.number,
    )


def _first_row_is_heading(table: _Table, request: Request) -> bool:
    """Whether a first line of numbers is the labels that pandas gives to unnamed columns."""
    cells, rows = table.row(0), len(table.lines)
    if rows == 1:
        return False
    if len(cells) > 1 and not cells[0] and table.row(1)[0]:  # the corner above an index
        rest = _Table(table.lines[1:], table.delimiter, [])
        return _is_count(cells[1:]) or rest.counts(0) or not is_number(rest.row(0)[0])
    if len(cells) > 1 and not is_number(cells[0]):
        return _is_count(cells[1:]) and cells[0].lower() in _INDEX_NAMES
    if not _is_count(cells) or request.length == rows:
        return False
    if request.header is not None:
        return request.header
    unlike_the_rest = not table.has_integer(1, 0)
    if unlike_the_rest and (len(cells) > 2 or request.length == rows - 1):
        return True
    if len(cells) <= 2 and (request.length is not None or not unlike_the_rest):
        return False
    raise request.error(
        f"{table.lines[0].text[:30]!r} is ambiguous: data, or the column labels that pandas "
        "writes; say which with --no-header or --header",
        table.lines[0].number,
    )


def _filled_columns(table: _Table) -> range:
    """Leave out the margins that are empty on every line and have no heading."""
    start, stop = 0, len(table.row(0))

    def is_empty(column: int) -> bool:
        rows = (table.row(k) for k in range(len(table.lines)))
        headed = len(table.heading) == stop and table.heading[column]
        return not headed and not any(any(row[column : column + 1]) for row in rows)

    while stop > 1 and is_empty(stop - 1):
        stop -= 1
        table.heading = table.heading[:stop]
    while start < stop - 1 and is_empty(start):
        start += 1
    return range(start, stop)


def _first_column_is_index(table: _Table, filled: range, request: Request) -> bool:
    if len(filled) < 2 or request.variable is not None:
        return False
    first, rows = filled.start, len(table.lines)
    labels = ("".join(table.row(k)[first : first + 1]) for k in range(rows))
    if all(cell and not is_number(cell) and not _is_misspelt(cell) for cell in labels):
        return True
    headed = len(table.heading) == filled.stop and all(table.heading[first + 1 :])
    name = table.heading[first].lower() if headed else None
    unheaded = len(table.heading) == filled.stop - 1
    if name in _INDEX_NAMES[:2] or (unheaded and _is_quoted_label(table.lines[0].text)):
        return True
    if not table.counts(first):
        return False
    if request.index is not None:
        return request.index
    if name in _INDEX_NAMES or (request.ndim == 1 and len(filled) == 2 and rows > 1):
        return True
    if rows < 3 or (not unheaded and table.has_integer(0, first + 1)):
        return False
    raise request.error(
        "the first column is ambiguous: it counts the rows, so it may be data or an index; say "
        "which with --no-index or --index",
        table.lines[0].number,
    )


def _is_misspelt(cell: str) -> bool:
    """Whether a cell looks more like a damaged number than a label or a date."""
    return bool(_BROKEN_NUMBER.match(cell)) and not re.match(r"\d+([-/.:])\d+\1\d", cell)


def _is_quoted_label(text: str) -> bool:
    """R quotes its row names and no number."""
    return text.startswith('"') and not text.rstrip().endswith('"')


def _named_column(table: _Table, filled: range, request: Request) -> range:
    names = [name for name in table.heading if name]
    if not names:
        request.require_unnamed("text without a header")
    name = request.choose(names, "column")
    if names.count(name) > 1:
        raise request.error(f"it has {names.count(name)} columns called {name!r}")
    unheaded = filled.stop - len(table.heading)
    if unheaded != _is_quoted_label(table.lines[0].text) and unheaded:
        cause = f"it has {filled.stop} values under {len(table.heading)} headings"
        raise request.error(cause, table.lines[0].number)
    column = table.heading.index(name) + unheaded
    return range(column, column + 1)
