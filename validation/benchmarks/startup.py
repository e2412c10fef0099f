"""The time from starting Python to a first answer, with and without compiled kernels on disk."""

import os
import subprocess
import sys
import tempfile
from argparse import Namespace
from functools import partial

from .._tables import report
from . import _timing as timing

_SOLVE = """
import numpy as np
A = np.random.default_rng(0).standard_normal((200, 1000))
cr.reweight(cr.Problem(A, A[:, :20].sum(axis=1), lam=10), cr.LogSum(), {!r}, 5)
"""


def _python(code: str, cache: str) -> None:
    command = [sys.executable, "-c", "import cvxreweight as cr" + code]
    # An installed package has its bytecode, so a checkout is allowed it too.
    settings = {**os.environ, "NUMBA_CACHE_DIR": cache, "PYTHONDONTWRITEBYTECODE": ""}
    subprocess.run(command, check=True, env=settings)


def run(args: Namespace) -> None:
    starts = [
        ("Fast path, first ever call", _SOLVE.format("fast"), 0),
        ("Fast path, kernels cached", _SOLVE.format("fast"), 4),
        ("Exact path", _SOLVE.format("clarabel"), 4),
        ("The import alone", "", 2),
    ]
    with tempfile.TemporaryDirectory() as cache:
        rows = [
            [name, f"{timing.best_of(partial(_python, code, cache), spend)[0]:.2g} s"]
            for name, code, spend in starts
        ]
    report(
        args, "startup", "A new process that reweights a 200×1000 Lasso.", ["Start", "Time"], rows
    )
