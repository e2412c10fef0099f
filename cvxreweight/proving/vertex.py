"""A better guess for a linear program, from HiGHS on a magnified copy of what is left to do.

This is the iterative refinement of Gleixner, Steffy and Wolter (2016). If y = Ax was rounded, basis
pursuit has coefficients of the size of that rounding, which no solver sees unless it is magnified.
"""

import time

import numpy as np
from scipy.optimize import linprog

from .arithmetic import ONE, floats, rational, vector
from .program import Guess, Program
from .reading import snapped

# HiGHS's tightest tolerance, and what counts as zero in its answer.
_TOLERANCE, _ZERO = 1e-10, 1e-9


def vertex(program: Program, guess: Guess, *, magnify: bool) -> Guess:
    """Solve for κ = 0. To ``magnify`` is to keep each row that is not at zero on its side."""
    values, R = program.values(guess.u), program.matrix.floats
    open_ = np.array([kink.bends for kink in program.kinks]) & ((guess.sides == 0) | (not magnify))
    length = max(abs(values[open_]), default=0) or ONE
    unit = max((abs(end) for kink in program.kinks for end in kink if end), default=ONE)
    ranges = np.empty((len(values), 2), object)
    for k, kink in enumerate(program.kinks):
        ranges[k] = kink if open_[k] else [kink.slope(guess.sides[k])] * 2
    known = np.array([[end is not None for end in pair] for pair in ranges])
    limits = np.tile([-np.inf, np.inf], (len(values), 1))
    limits[known] = floats(ranges[known] / unit)
    # The dual program is in the slopes, and its multipliers are the step.
    gains = floats(vector(v / length if o else 0 * v for v, o in zip(values, open_, strict=True)))
    options = {
        "primal_feasibility_tolerance": _TOLERANCE,
        "dual_feasibility_tolerance": _TOLERANCE,
        "presolve": False,  # on nearly dependent rows it fails, and prints that it has
        "time_limit": max(program.deadline - time.process_time(), 0.0),
    }
    found = linprog(-gains, None, None, R.T, np.zeros(R.shape[1]), limits, options=options)
    if not found.success:
        return guess
    step = found.eqlin.marginals
    after = gains + R @ step
    sides = np.where(open_, np.sign(after) * (abs(after) > _ZERO), guess.sides).astype(int)
    slopes = snapped(program, rational(found.x) * unit)
    # A slope strictly within its range says "zero" more surely than a small value does.
    sides[[kink.has(s, strictly=True) for kink, s in zip(program.kinks, slopes, strict=True)]] = 0
    return Guess(guess.u + rational(step) * length, sides, slopes, guess.kappa)
