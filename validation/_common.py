"""What the studies share: seeded trials, tables and figures."""

from argparse import Namespace
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np

from cvxreweight._core.parallel import map_tasks


def _seeded(trial: Callable[[np.random.Generator], Any], index: int) -> Any:
    return trial(np.random.default_rng(index))


def run_trials(
    trial: Callable[[np.random.Generator], Any], count: int, args: Namespace, label: str = "trials"
) -> list[Any]:
    """Call ``trial`` (picklable: a module's function, or a partial of one) on seeds 0, 1, …"""
    return map_tasks(partial(_seeded, trial), range(count), args.executor, label)


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, with floats to four significant digits."""
    cells = [[f"{v:.4g}" if isinstance(v, float) else str(v) for v in r] for r in [header, *rows]]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    print(f"\n{title}\n")
    for row in cells:
        print("| " + " | ".join(map(str.ljust, row, widths)) + " |", flush=True)


def save_figure(figure: Any, name: str, args: Namespace) -> None:
    """Write a Matplotlib figure to the output folder."""
    path = args.out / f"{name}.png"
    figure.savefig(path, dpi=90)
    print(f"wrote {path}")


def snr(truth: np.ndarray, estimate: np.ndarray) -> float:
    """The recovery signal-to-noise ratio in decibels."""
    return float(20 * np.log10(np.linalg.norm(truth) / np.linalg.norm(truth - estimate)))
