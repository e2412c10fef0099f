"""Lines of text to numbers: cells, decimal marks and the ways to spell a number."""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ..._core.checks import Array
from .lines import Line
from .request import Request

#: The delimiter of a table with one column: no line holds it.
WHOLE_LINE = "\n"
MISSING = r"#(N/A|NV|DIV/0|VALUE|NUM|REF|NAME|NULL|##)|(na|n/a|null|none|missing|[-?*]+)$"
BROKEN_NUMBER = re.compile(  # 1.O, <5, "about 1.5", "1.5 mV"
    rf"[+-]?[.,]?\d\S*$|[$€£<>=(~]\S*\d\S*$|\w+ -?\d+[.,]\d+$|-?\d+[.,]\d+ \S+$|{MISSING}",
    re.IGNORECASE,
)

_WORD = re.compile(r'"([^"]*)"|([^ \t]+)')
_UNSIGNED = r"(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|inf(?:inity)?|nan)"
_NUMBER = re.compile(rf"[+-]?{_UNSIGNED}(?:j|[+-]{_UNSIGNED}j)?", re.ASCII)
_LONG_EXPONENT = re.compile(r"^([+-]?\d*\.\d+)([+-]\d{3})$")  # Fortran drops the E to fit it
_GROUPED = {
    mark: re.compile(
        rf"[+-]?[1-9]\d{{0,2}}([{other}'’ \xa0\u202f])\d{{3}}(\1\d{{3}})*(\{mark}\d*)?"
    )
    for mark, other in (".,", ",.")
}


def split(text: str, delimiter: str | None) -> list[str]:
    """Return a line's cells without quotes or padding. A delimiter of None is any run of blanks."""
    if delimiter != ";":
        text = text.rstrip(" ").removesuffix(";")  # the end of a MATLAB row
    if delimiter is None:
        return [(quoted or bare).strip() for quoted, bare in _WORD.findall(text)]
    if delimiter == WHOLE_LINE:
        return [text.strip().strip('"').strip()]
    if '"' in text:
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = text.split(delimiter)
    return [cell.strip() for cell in cells]


def number(cell: str, mark: str) -> float | complex | None:
    """Return the number that a cell spells with this decimal mark, or None."""
    if grouped := _GROUPED[mark].fullmatch(cell):
        cell = cell.replace(grouped[1], "")
    if mark == ",":
        if "." in cell:
            return None
        cell = cell.replace(",", ".")
    if cell[:1] == "(" and cell[-1:] == ")" and cell[-2] == "j":  # (5) may be an accountant's -5
        cell = cell[1:-1]
    cell = cell.lower().replace("d", "e").replace("+-", "-").replace("++", "+").replace("∞", "inf")
    if cell.endswith(("i", "im")):
        cell = cell.removesuffix("m")[:-1].removesuffix("*") + "j"
    cell = _LONG_EXPONENT.sub(r"\1e\2", cell)
    if not _NUMBER.fullmatch(cell):
        return None
    return complex(cell) if cell.endswith("j") else float(cell)


def is_number(cell: str) -> bool:
    return number(cell, ".") is not None or number(cell, ",") is not None


def is_misspelt(cell: str) -> bool:
    """Whether a cell looks more like a damaged number than a label or a date."""
    return bool(BROKEN_NUMBER.match(cell)) and not re.match(r"\d+([-/.:])\d+\1\d", cell)


def read_numbers(
    lines: list[Line],
    delimiter: str | None,
    request: Request,
    *,
    width: int,
    columns: range | None = None,
) -> Array:
    """Return the chosen columns of lines that each have ``width`` cells."""
    columns = range(width) if columns is None else columns
    request.require_dense((len(lines), len(columns)))
    mark = _decimal_mark(lines, delimiter, columns, request)
    if mark == "." and len(columns) == width and delimiter != WHOLE_LINE:
        with suppress(ValueError):  # plain numbers are read in C; the rest are read below
            table = np.loadtxt([t for _, t in lines], delimiter=delimiter, comments=None, ndmin=2)
            if table.shape == (len(lines), width) and not np.isnan(table).any():
                return table
    return np.array([_row(line, delimiter, mark, width, columns, request) for line in lines])


def _row(
    line: Line, delimiter: str | None, mark: str, width: int, columns: range, request: Request
) -> Array:
    cells = split(line.text, delimiter)
    if len(cells) < columns.stop or any(cells[width:]) or (len(cells) < width and not delimiter):
        raise request.error(f"expected {width} values, but found {len(cells)}", line.number)
    cells = cells[columns.start : columns.stop]
    joined = WHOLE_LINE.join(cells)
    if "_" not in joined and (mark == "." or "." not in joined):
        with suppress(ValueError):
            plain = joined.replace(mark, ".").split(WHOLE_LINE)
            if not np.isnan(row := np.array(plain, float)).any():
                return row
    values = [number(cell, mark) for cell in cells]
    for column, cell, value in zip(columns, cells, values, strict=True):
        if value is None or value != value:
            raise request.error(f"column {column + 1} {_fault(cell, mark)}", line.number)
    return np.array(values)


def _fault(cell: str, mark: str) -> str:
    if not cell:
        return "is empty: a value is missing"
    if number(cell, mark) is not None:
        return "is NaN"
    if is_number(cell):
        return f"has {cell!r}, but the decimal mark elsewhere is {mark!r}"
    return f"has {cell[:40]!r}, which is not a number"


def _decimal_mark(
    lines: list[Line], delimiter: str | None, columns: range, request: Request
) -> str:
    """Return the mark of the first cell that only one mark explains: 1,234 alone shows nothing."""
    doubt = None
    for line, cell in _marked_cells(lines, delimiter, columns):
        point, comma = number(cell, "."), number(cell, ",")
        if (point is None) != (comma is None):
            return "." if comma is None else ","
        if point is not None:
            doubt = doubt or (line, cell, point, comma)
    if doubt is None:
        return "."
    line, cell, point, comma = doubt
    # Semicolons go with decimal commas, and everything else with decimal points.
    usual = "," if delimiter == ";" else "."
    if usual in cell and not (request.binding and request.decimal and delimiter != ","):
        return usual
    if request.decimal is None:
        cause = f"{cell!r} is ambiguous: {point:g} with a decimal point, {comma:g} with a comma"
        raise request.error(f"{cause}; say which with --decimal point or --decimal comma", line)
    return "." if request.decimal == "point" else ","


def _marked_cells(
    lines: list[Line], delimiter: str | None, columns: range
) -> Iterator[tuple[int, str]]:
    for line, text in lines:
        if "." in text or ("," in text and (delimiter != "," or '"' in text)):
            for cell in split(text, delimiter)[columns.start : columns.stop]:
                if "." in cell or "," in cell:
                    yield line, cell
