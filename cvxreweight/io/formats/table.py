"""Delimited text: finds the delimiter, and the numbers among titles, headings and row labels.

Nothing that may be data is ever dropped in silence: where two readings fit, it stops and names
the option that settles the matter.
"""

import re

from ..._core.checks import Array
from .cells import BROKEN_NUMBER, MISSING, WHOLE_LINE, is_number, read_numbers, split
from .labels import (
    INDEX_NAMES,
    Table,
    first_column_is_index,
    first_row_is_heading,
    has_quoted_label,
    is_count,
)
from .lines import Line
from .request import Request

_COMMENT = re.compile(rf"(?!{MISSING})\s*(#|%|//|```)|[\s,;|]*$")
_ENDS_IN_NUMBER = re.compile(r"(\d[.ijm)]*|inf|nan)[\"\s,;|]*$", re.IGNORECASE)
_ONE_DECIMAL = re.compile(r"[+-]?(\d+(,\d+)?([ed][+-]?\d+)?|inf(inity)?)", re.IGNORECASE)
_ODD_AS_TWO = re.compile(r"-0,|[^,]*,0\d|[^,]*$")  # nobody writes the integers -0 or 05


def read_table(lines: list[Line], request: Request) -> Array:
    every_line, lines = lines, [line for line in lines if not _COMMENT.match(line.text)]
    if not lines:
        raise request.error("it is empty: there are no numbers in it")
    table = _find_data(lines, _delimiter(lines), request)
    if table.delimiter == "," and _has_decimal_commas(table, request):
        table.delimiter, table.heading = WHOLE_LINE, [",".join(table.heading)]
    for _, text in every_line[: every_line.index(table.lines[0])][-1:]:
        if text.startswith(("#", "%")):
            table.comment = split(text.lstrip("#% "), table.delimiter)
    if first_row_is_heading(table, request):
        table.heading = table.row(0)
        del table.lines[0]
    filled = _filled_columns(table)
    if filled.start and len(table.lines) == 1 and request.length != len(filled):
        filled = range(filled.stop)  # one line cannot show a margin: a value may be missing
    columns = filled[1:] if first_column_is_index(table, filled, request) else filled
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


def _find_data(lines: list[Line], delimiter: str | None, request: Request) -> Table:
    """Start at the first line of numbers, or failing that of numbers after a label."""
    if request.variable is not None and not is_number(request.variable):
        for k, line in enumerate(lines[:-1]):  # other columns may then hold anything
            if request.variable in (cells := split(line.text, delimiter)):
                return Table(lines[k + 1 :], delimiter, cells)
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


def _below_titles(lines: list[Line], start: int, delimiter: str | None) -> Table:
    """Take broken rows above the first good one as data, so that they are reported."""
    below = split(lines[start].text, delimiter)
    while start and _is_broken_row(split(lines[start - 1].text, delimiter), below):
        start -= 1
    heading = split(lines[start - 1].text, delimiter) if start else []
    return Table(lines[start:], delimiter, heading)


def _is_broken_row(cells: list[str], below: list[str]) -> bool:
    values = [cell for cell in cells if cell]
    if not values or all(BROKEN_NUMBER.match(cell) for cell in values) or is_number(values[0]):
        return True
    if cells[0].lower() in INDEX_NAMES or (len(cells) > 2 and is_count(cells[1:])):
        return False
    return len(cells) == len(below) and any(map(is_number, values))


def _has_decimal_commas(table: Table, request: Request) -> bool:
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


def _filled_columns(table: Table) -> range:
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


def _named_column(table: Table, filled: range, request: Request) -> range:
    names = [name for name in table.heading if name]
    if not names:
        request.require_unnamed("text without a header")
    name = request.choose(names, "column")
    if names.count(name) > 1:
        raise request.error(f"it has {names.count(name)} columns called {name!r}")
    unheaded = filled.stop - len(table.heading)
    has_index = request.index or has_quoted_label(table.lines[0].text)
    if unheaded and unheaded != has_index:
        cause = f"it has {filled.stop} values under {len(table.heading)} headings"
        raise request.error(cause, table.lines[0].number)
    column = table.heading.index(name) + unheaded
    return range(column, column + 1)
