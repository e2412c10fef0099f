"""Section 6.2 of Ravazzi and Magli (2018): compressible signals, and noisy data."""

from functools import partial

import numpy as np

from cvxreweight.plotting._figure import panels

from ..._common import run_trials, save_figure, trial_count
from ..._tables import Estimate, report
from .runs import errors, instance, methods, style

ROWS = (140, 160, 180, 210, 240, 280, 360)
PLACES = {"compressible": ROWS, "noisy": ROWS, "snr": (20, 35, 50)}
UNIT, LEVELS = 1e-4, (1, 2, 4)
SETUPS = {name: setup for name, setup in methods(66, 0.1).items() if setup[0] != "ista"}


def trial(kind, place, rng):
    m = 280 if kind == "snr" else place
    A, x = instance(rng, m, 512, 56, "G1" if kind == "compressible" else "U1")
    if kind == "compressible":
        x += 0.01 * rng.standard_normal(512)
    y = A @ x
    levels = {"noisy": 0.01, "snr": np.linalg.norm(y) / np.sqrt(m) * 10 ** (-place / 20)}
    y += levels.get(kind, 0.0) * rng.standard_normal(m)
    return [errors(A, x, y, setup, 3000)[-1] / UNIT for setup in SETUPS.values()]


def rows_needed(level, trials):
    """Where the median error falls to ``level`` for good; NaN if that is off the grid."""
    logs = np.log(np.minimum(np.median(trials, axis=0), 1 / UNIT))
    above = np.flatnonzero(logs > np.log(level))
    if not len(above) or (last := above[-1]) == len(ROWS) - 1:
        return np.nan
    return np.interp(np.log(level), logs[[last + 1, last]], [ROWS[last + 1], ROWS[last]])


def share_needed(level, pairs):
    return rows_needed(level, pairs[:, 1]) / rows_needed(level, pairs[:, 0])


def imperfect(args):
    """Figures 10 and 11."""
    count, found = trial_count(args, 7, 1), {}
    figure, axes = panels(1, 3, size=(3.6, 3.0))
    for (kind, places), axis in zip(PLACES.items(), axes, strict=True):
        places = places[2::3] if args.quick else places
        trials = [run_trials(partial(trial, kind, place), count, args, kind) for place in places]
        found[kind] = dict(zip(SETUPS, np.transpose(trials), strict=True))
        rows = [
            [name, *(Estimate(column, "#.3g", np.median) for column in mse.T)]
            for name, mse in found[kind].items()
        ]
        label = "SNR in dB" if kind == "snr" else "Rows of A"
        caption = f"Median MSE of {count} trials, in units of 10⁻⁴. A dash is divergence."
        report(args, f"ravazzi-{kind}", caption, [label, *places], rows)
        for name, mse in found[kind].items():
            axis.semilogy(places, UNIT * np.median(mse, axis=0), **style(name))
        axis.set(title=kind.replace("snr", "noisy, 280 rows"), xlabel=label, ylabel="median MSE")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right", fontsize=8)
    save_figure(figure, "ravazzi-imperfect", args)
    if not args.quick:
        equal_error(found, args)


def equal_error(found, args):
    rows = []
    for kind in "compressible", "noisy":
        for name in "FISTA", "AMP", "AMP, defaults":
            pairs = np.stack([found[kind][name], found[kind][f"2-LMM-{name}"]], axis=1)
            shares = (Estimate(pairs, ".0%", partial(share_needed, level)) for level in LEVELS)
            rows.append([kind.capitalize(), name, *shares])
    header = ["Case", "Loop", *(f"MSE {level}·10⁻⁴" for level in LEVELS)]
    caption = (
        "The rows that the mixture needs for an error, as a share of those needed without it. "
        "At a dash, one of the two curves does not cross that error."
    )
    report(args, "ravazzi-rows", caption, header, rows)
