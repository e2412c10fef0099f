"""What the examples share: a sparse signal, and a picture of plain ℓ1 beside reweighting."""

import sys

import numpy as np


def sparse_signal(rng, size, count):
    """Zeros, but for ``count`` entries of random sign and of size 1 + |N(0, 1)|."""
    signal = np.zeros(size)
    sizes = 1 + np.abs(rng.standard_normal(count))
    signal[rng.choice(size, count, replace=False)] = rng.choice([-1, 1], count) * sizes
    return signal


def panels(result, label):
    """A figure, with a panel for the first step, which is plain ℓ1, and one for the last."""
    import matplotlib.pyplot as plt

    print(result)
    figure, axes = plt.subplots(1, 2, figsize=(8, 2.4), sharey=True, layout="constrained")
    for panel in axes:
        panel.set_xlabel(label)
    return figure, zip(axes, ["Plain ℓ1", "Reweighted"], [result.steps[0].x, result.x], strict=True)


def title(panel, words):
    print(words)
    panel.set_title(words, fontsize=10)


def compare(result, truth, label):
    """Draw the non-zeros of both answers, and of the truth if there is one."""
    figure, pairs = panels(result, label)
    for panel, name, x in pairs:
        words = f"{name}: {np.count_nonzero(x)} non-zeros"
        if truth is not None:
            words += f", error {np.linalg.norm(x - truth) / np.linalg.norm(truth):.1%}"
            places = np.flatnonzero(truth)
            panel.plot(places, truth[places], "o", color="0.4", mfc="none", label="truth")
        panel.axhline(0, color="0.8", linewidth=0.8)
        panel.vlines(np.flatnonzero(x), 0, x[x != 0], linewidth=1)
        panel.plot(np.flatnonzero(x), x[x != 0], ".", label="estimate")
        panel.set_xlim(-2, len(x) + 1)
        title(panel, words)
    if truth is not None:
        figure.legend(*panel.get_legend_handles_labels(), loc="outside right center", fontsize=8)
    return figure


def finish(figure):
    """Save the figure to the file named on the command line, or else show it."""
    import matplotlib.pyplot as plt

    if len(sys.argv) > 1:
        figure.savefig(sys.argv[1], dpi=80)
    else:
        plt.show()
