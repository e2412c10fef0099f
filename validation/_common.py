"""What the studies share: seeded trials and pictures."""

from argparse import Namespace
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from cvxreweight._core.parallel import map_tasks

from ._tables import DOCS


def _seeded(trial: Callable[[np.random.Generator], Any], index: int) -> Any:
    return trial(np.random.default_rng(index))


def run_trials(
    trial: Callable[[np.random.Generator], Any], count: int, args: Namespace, label: str = "trials"
) -> list[Any]:
    """Call ``trial`` (picklable: a module's function, or a partial of one) on seeds 0, 1, …"""
    return map_tasks(partial(_seeded, trial), range(count), args.executor, label)


def trial_count(args: Namespace, full: int, quick: int) -> int:
    """The number of trials that was asked for, or the usual one."""
    return args.trials or (quick if args.quick else full)


def save_figure(figure: Any, name: str, args: Namespace) -> None:
    """Write a Matplotlib figure to the output folder; with ``--write``, to the manual's too."""
    shown = DOCS / "img" / f"{name}.png"
    for path in [args.out / shown.name, *[shown] * (args.write and shown.exists())]:
        figure.savefig(path, dpi=90)
        print(f"wrote {path}")


def snr(truth: np.ndarray, estimate: np.ndarray) -> float:
    """The recovery signal-to-noise ratio in decibels."""
    return float(20 * np.log10(np.linalg.norm(truth) / np.linalg.norm(truth - estimate)))
