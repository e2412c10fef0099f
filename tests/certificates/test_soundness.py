"""No claim is false in rational arithmetic, on a sample of the soundness study's cases."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from validation.soundness.cases import ANSWERS, STEPS, judge
from validation.soundness.problems import FAMILIES

# One answer of each kind; the conic solvers take turns.
FIRST = {step: STEPS.index(step) for step in STEPS}


@pytest.mark.parametrize("family", FAMILIES)
@settings(max_examples=2)
@given(turn=st.integers(0, 10**4))
def test_no_false_claim(family, turn):
    index = turn * len(FAMILIES) + list(FAMILIES).index(family)
    steps = [k for step, k in FIRST.items() if step != ("scs", "clarabel")[turn % 2]]
    for outcome in judge([ANSWERS * index + k for k in steps], prove=True):
        assert not outcome.false and not outcome.word.startswith("raised"), outcome
