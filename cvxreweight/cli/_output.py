"""What a command hands back, and how it reaches the terminal and files."""

import argparse
import dataclasses
import json
import math
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._core.checks import import_extra
from ..io._read import split_source
from ..io._write import SUFFIXES, atomic, files_written, require_writable

_PLOT_SUFFIXES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg")


@dataclasses.dataclass(frozen=True)
class Reply:
    """A command computes and changes nothing; `main` then writes the files and prints."""

    ok: bool
    report: dict[str, Any]
    lines: list[str]
    writes: Sequence[Callable[[], object]] = ()


class Source(str):
    """The value of an option that names a file to read."""


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the result as JSON")


def add_plot(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--plot", metavar="FILE", help="draw the result: .png, .pdf or .svg")


def require_outputs(args: argparse.Namespace) -> None:
    """Refuse, before any work is done, a file that cannot or must not be written."""
    values = [v for each in vars(args).values() for v in (each if type(each) is list else [each])]
    sources = [split_source(v)[0] for v in values if isinstance(v, Source)]
    for option, suffixes in (("out", SUFFIXES), ("plot", _PLOT_SUFFIXES)):
        if (path := getattr(args, option, None)) is None:
            continue
        if any(_is_same_file(file, source) for file in files_written(path) for source in sources):
            raise ValueError(f"--{option} {path} would overwrite an input: choose another name")
        if Path(path).suffix.lower() not in suffixes:
            raise ValueError(f"--{option} {path}: end the name in one of {', '.join(suffixes)}")
        require_writable(path)
        if option == "plot":
            import_extra("matplotlib", "plot")


def _is_same_file(first: Path, second: str) -> bool:
    return os.path.exists(first) and os.path.exists(second) and os.path.samefile(first, second)


def write_figure(path: str, figure: Any) -> None:
    with atomic(path) as stream:
        figure.savefig(stream, format=Path(path).suffix[1:].lower(), dpi=100)


def to_json(report: object) -> str:
    return json.dumps(plain(report), allow_nan=False)


def plain(value: Any) -> Any:
    """Return a value in JSON's types. It has no NaN or infinity, so those become null."""
    if np.iscomplexobj(value) if isinstance(value, np.ndarray) else isinstance(value, complex):
        return {"real": plain(value.real), "imag": plain(value.imag)}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    return plain(fields(value)) if dataclasses.is_dataclass(value) else value


def fields(result: Any, *without: str) -> dict[str, Any]:
    """A result's public fields by name."""
    names = (field.name for field in dataclasses.fields(result))
    return {n: getattr(result, n) for n in names if n not in without and not n.startswith("_")}


def table(
    rows: Any,
    columns: Mapping[str, tuple[str, str]],
    most: int = 1000,
    row: Callable[[Any], Mapping[str, Any]] = dict,
) -> list[str]:
    """Lay rows out under ``columns``, which maps a key to its heading and its format.

    Past ``most`` rows the middle is left out. ``row`` makes the cells of one that is shown.
    """
    half, hidden = most // 2, len(rows) - most
    shown = map(row, [*rows[:half], *rows[half - most :]] if hidden > 1 else rows)
    cells = [[heading for heading, _ in columns.values()]]
    cells += [[_cell(each[key], spec) for key, (_, spec) in columns.items()] for each in shown]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ["  ".join(map(str.rjust, each, widths)) for each in cells]
    if hidden > 1:
        lines.insert(1 + half, f"... {hidden} more: use --json or --out")
    return lines


def listing(arrays: Mapping[str, Any], indices: Any, most: int) -> list[str]:
    """Show some rows of arrays side by side, after their index."""
    columns = {"index": ("index", "d")} | {name: (name, ".10g") for name in arrays}
    return table(
        indices, columns, most, lambda i: {k: v[i] for k, v in arrays.items()} | {"index": i}
    )


def _cell(value: Any, spec: str) -> str:
    if isinstance(value, np.ndarray):
        return "  ".join(format(entry, ">11.5g") for entry in value[:6]) + " ..." * (len(value) > 6)
    return format(value, spec) if value == value else "-"


def facts(values: Mapping[str, Any]) -> list[str]:
    """One line for each value that is a word or a number."""
    scalars = {k: v.item() if isinstance(v, np.generic) else v for k, v in values.items()}
    shown = {k: v for k, v in scalars.items() if isinstance(v, str | int | float) and v == v}
    width = max(map(len, shown), default=0)
    return [f"{key.replace('_', ' '):{width}}  {_short(key, v)}" for key, v in shown.items()]


def _short(key: str, value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, float):
        return str(value)
    return format(
        value, ".1e" if value and key in ("gap", "excess", "infeasibility", "margin") else ".10g"
    )
