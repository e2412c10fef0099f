"""Image problems that the scheduled steps should finish without help."""

import numpy as np
import pytest

import cvxreweight as cr
from cvxreweight.operators import Blur, Differences
from validation.benchmarks.mri import DICTIONARIES, Scan, photograph


def test_the_multiplier_of_several_coils_keeps_up_with_the_image():
    step = Scan(photograph(32)).composite(DICTIONARIES["undecimated Haar wavelets"]).steps[0]
    assert (step.status, step.algorithm) == ("optimal", "scheduled steps")


@pytest.mark.parametrize("as_matrix", [False, True])
def test_a_small_image_agrees_with_a_tight_solve(rng, as_matrix):
    blur = Blur((33, 33), sigma=0.5)
    y = blur @ photograph(64)[:33, :33].ravel() + 0.02 * rng.standard_normal(33 * 33)
    p = cr.Problem(
        blur.to_sparse() if as_matrix else blur, y, lam=0.01, analysis=Differences((33, 33))
    )
    rough, tight = (cr.solve(p, solver="fast", tol=tol) for tol in (1e-4, 1e-8))
    assert rough.algorithm == "scheduled steps" and rough.status == tight.status == "optimal"
    assert rough.lower_bound <= tight.objective <= rough.objective <= tight.objective * (1 + 1e-4)
    assert np.linalg.norm(rough.x - tight.x) < 1e-2 * np.linalg.norm(tight.x)
