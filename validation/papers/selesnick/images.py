"""IMSC on blurred point sources: its error, and the growth of its cost with the area."""

from argparse import Namespace
from functools import partial

import numpy as np

import cvxreweight as cr

from ..._tables import report
from .sdp import timed, with_peak

#: Sources for each pixel, the blur's width in pixels, and the noise.
DENSITY, WIDTH, SIGMA = 2000 / 512**2, 1.5, 0.005


def point_sources(rng, side):
    """The problem, and its true image. The sources are from 0.5 to 1.5."""
    blur, x = cr.operators.Blur((side, side), sigma=WIDTH), np.zeros(side**2)
    count = round(DENSITY * side**2)
    x[rng.choice(side**2, count, replace=False)] = rng.uniform(0.5, 1.5, count)
    y = blur @ x + SIGMA * rng.standard_normal(side**2)
    return cr.Problem(blur, y, lam=3 * SIGMA * np.linalg.norm(blur.kernel)), x


def _deblur(side, args):
    cr.imsc(point_sources(np.random.default_rng(0), 64)[0], solver="fast")  # imports
    problem, x = point_sources(np.random.default_rng(0), side)
    seconds, result = timed(partial(cr.imsc, problem, solver="fast"), args)
    points = result.l1.x, cr.debias(problem, result.l1, solver="fast").x, result.x
    errors = [np.linalg.norm(point - x) / np.linalg.norm(x) for point in points]
    return [
        np.count_nonzero(x),
        result.status,
        len(result.stages),
        *(f"{e:.3f}" for e in errors),
        round(seconds),
    ]


def images(args: Namespace) -> None:
    rows = []
    for side in args.sides or ([128] if args.quick else [256, 512]):
        row, peak = with_peak(partial(_deblur, side, Namespace(cpu=args.cpu)))
        rows.append([f"{side}×{side}", *row, round(peak)])
    header = ["Image", "Sources", "Status", "Stages", "ℓ1", "ℓ1 + debiasing", "IMSC", "Seconds"]
    caption = "Errors relative to the image's norm. The seconds include the first ℓ1 solve."
    report(args, "selesnick-images", caption, [*header, "Peak MB"], rows)
