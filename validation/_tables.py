"""Tables that a study prints, writes into the manual, and checks against its last full run.

A table named N stands in the manual between the comments ``table: N`` and ``end: CHECKSUM``. The
value that each trial gave to each `Estimate` in it is kept in ``records/N.json``.
"""

import json
import re
import zlib
from argparse import Namespace
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

DOCS, RECORDS = Path(__file__).parents[1] / "docs", Path(__file__).parent / "records"
BLOCK = re.compile(r"<!-- table: (\S+) -->\n(.*?)<!-- end: (\w*) -->", re.DOTALL)
#: A figure may move by so many of its standard errors.
ERRORS = 3
_RESAMPLES = 200


class Estimate(NamedTuple):
    """A figure, as a statistic of independent trials, which are the first axis of ``trials``.

    ``paper`` is shown in brackets. If ``paper_trials`` says how many trials that figure rests on,
    ours must agree with it.
    """

    trials: Any
    form: str = "#.3g"
    statistic: Callable[[np.ndarray], float] = np.mean
    paper: float | None = None
    paper_trials: int = 0

    def of(self, trials: Any) -> float:
        return float(self.statistic(np.asarray(trials, float)))

    def __str__(self) -> str:
        value = self.of(self.trials)
        shown = format(value, self.form).rstrip(".") if np.isfinite(value) else "–"
        shown = f"{float(shown):,.0f}" if "g" in self.form and "e+" in shown else shown
        paper = format(self.paper or 0, self.form if "%" in self.form else "g")
        return shown if self.paper is None else f"{shown} ({paper})"

    def resampled(self, population: np.ndarray, count: int) -> np.ndarray:
        """The figure of many runs of ``count`` trials drawn from ``population``: the bootstrap."""
        picks = np.random.default_rng(0).integers(len(population), size=(_RESAMPLES, count))
        return np.array([self.of(population[rows]) for rows in picks])

    def last_digit(self, value: float) -> float:
        shown = format(value, self.form)
        exponent = Decimal(shown.rstrip("%")).as_tuple().exponent
        return 10.0 ** (exponent - 2 * shown.endswith("%"))


def disagreement(figure: Estimate, recorded: np.ndarray) -> str:
    """How a figure leaves its tolerance; empty if it does not.

    The draws are seeded, so a short run is compared with the same trials of the record. Those
    differ only where rounding or a solver's last step has changed, which at worst is like a new
    draw. So the tolerance is the sampling error of a run this long, plus the last digit shown.
    """
    count = min(len(figure.trials), len(recorded))
    now, before = figure.of(figure.trials[:count]), figure.of(recorded[:count])
    others = figure.resampled(recorded, count)
    finite = np.isfinite(others)
    if not np.isfinite([now, before]).all():  # a mean over no trials, or a run that diverged
        usual = (finite == np.isfinite(now)).any()
        return "" if usual else f"{now:.4g}, but it was {before:.4g}"
    error = float(others[finite].std())
    targets = [("it was", before, error)]
    if figure.paper_trials:
        targets += [
            ("the paper has", figure.paper, error * (1 + count / figure.paper_trials) ** 0.5)
        ]
    for words, target, spread in targets:
        if abs(now - target) > (tolerance := ERRORS * spread + figure.last_digit(target)):
            return f"{now:.4g}, but {words} {target:.4g} ± {tolerance:.2g}"
    return ""


def markdown(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    """A table, with floats to four significant digits."""
    cells = [[f"{v:.4g}" if isinstance(v, float) else str(v) for v in r] for r in [header, *rows]]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join("| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in cells)


def print_table(title: str, header: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
    """Print a table that is not in the manual."""
    print(f"\n{title}\n\n{markdown(header, rows)}", flush=True)


def checksum(text: str) -> str:
    return f"{zlib.crc32(text.encode()):08x}"


def blocks() -> dict[str, tuple[Path, re.Match]]:
    """Every table of the manual that a study writes, by name."""
    return {
        found[1]: (page, found)
        for page in sorted(DOCS.rglob("*.md"))
        for found in BLOCK.finditer(page.read_text("utf-8"))
    }


def require(args: Namespace, holds: bool, claim: str) -> None:
    """Count something that must hold in every run, however short."""
    args.checked += 1
    if not holds:
        args.failures.append(f"not so: {claim}")


def report(
    args: Namespace, name: str, caption: str, header: Sequence[object], rows: Iterable[Sequence]
) -> None:
    """Print a table of the manual; with ``--write`` put it there, and with ``--check`` check it."""
    rows = list(rows)
    print_table(caption, header, rows)
    figures = {}
    for row in rows:
        label = ", ".join(str(cell) for cell in _leading(row))
        for column, cell in zip(header, row, strict=True):
            if isinstance(cell, Estimate):
                figures[f"{label}: {column}"] = cell
    if args.write:
        _write(args, name, f"\n{markdown(header, rows)}\n\n*{caption}*\n\n", figures)
    if args.check:
        _check(args, name, figures)


def _leading(row: Sequence) -> Sequence:
    return row[: next((i for i, cell in enumerate(row) if isinstance(cell, Estimate)), 0)]


def _write(args: Namespace, name: str, text: str, figures: dict[str, Estimate]) -> None:
    if name not in (found := blocks()):
        args.failures.append(f"no page has a place for the table {name}")
        return
    page, block = found[name]
    new = f"<!-- table: {name} -->\n{text}<!-- end: {checksum(text)} -->"
    page.write_text(block.string[: block.start()] + new + block.string[block.end() :], "utf-8")
    if figures:
        rounded = np.vectorize(lambda v: int(v) if v.is_integer() else float(f"{v:.5g}"), "O")
        lines = (
            json.dumps({key: rounded(np.asarray(f.trials, float)).tolist()}, separators=",:")[1:-1]
            for key, f in figures.items()
        )
        (RECORDS / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


def _check(args: Namespace, name: str, figures: dict[str, Estimate]) -> None:
    _, block = blocks().get(name, (None, None))
    if block is None or checksum(block[2]) != block[3]:
        args.failures.append(f"{name}: the manual's table is not the one that the study wrote")
    file = RECORDS / f"{name}.json"
    record = json.loads(file.read_text()) if file.exists() else {}
    for key, figure in figures.items():
        args.checked += 1
        known = key in record
        if wrong := disagreement(figure, np.array(record[key], float)) if known else "no record":
            args.failures.append(f"{name}, {key}: {wrong}")
