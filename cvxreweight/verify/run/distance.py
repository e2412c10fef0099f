"""Why two right answers of a cross-check are far apart."""

from collections.abc import Sequence

from ...errors import InfeasibleError, TooLargeError
from ...problem import Problem
from ...proving.prove import prove_within
from ...results.crosscheck import CheckedStep

# The processor time that an explanation may take. A choice.
_SECONDS = 5.0


def explain_distance(problem: Problem | None, steps: Sequence[CheckedStep], tol: float) -> str:
    """Account for the first step whose two optimal answers differ by more than a gap suggests.

    ``problem`` is None if the steps are not the ℓ1 problems that `prove` takes.
    """
    far = (k for k, s in enumerate(steps) if s.ok and s.reference_gap <= tol < s.distance**2)
    if (k := next(far, None)) is None:
        return ""
    cause = "the minimiser may not be unique"
    try:
        proof = None if problem is None else prove_within(problem, steps[k].weights, _SECONDS)
    except ImportError:
        proof, cause = None, f"{cause}; with the 'prove' extra installed, that would be decided"
    except (InfeasibleError, TooLargeError, TypeError):  # rounded equations, size, an operator
        proof = None
    if proof is not None and proof.several:
        cause = "this problem is proved to have several minimisers, so x need not agree"
    elif proof:
        cause = "the minimiser is proved unique, but the objective is so flat that tol allows this"
    apart = f"{steps[k].distance:.2%}"
    return f"At step {k} both answers are optimal, yet they differ by {apart}: {cause}."
