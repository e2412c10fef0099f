"""Test every claim of `solve`, `check`, `irls`, `diagonal_bound` and `msc` in rational arithmetic.

The exit status is 1 if any claim is false, or if any case raised an unexpected exception.
"""

import sys
from argparse import ArgumentParser, Namespace
from collections import Counter
from functools import partial
from itertools import groupby
from operator import attrgetter

import numpy as np

from cvxreweight._core.parallel import map_tasks

from .. import _tables
from .cases import ANSWERS, STEPS, Outcome, judge
from .claims import WEAKER
from .problems import FAMILIES, draw, family_of

CASES, QUICK_CASES = 20_000, 400
_OPEN = ("undecided", "inaccurate")


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--cases", metavar="FIRST:END", help="a range of case numbers")
    parser.add_argument("--case", type=int, help="one case, with its data printed")
    parser.add_argument("--family", choices=FAMILIES, nargs="+", help="only these families")
    parser.add_argument("--step", choices=sorted(set(STEPS)), nargs="+", help="only these answers")
    parser.add_argument("--prove", action="store_true", help="also judge `prove` on each problem")
    parser.add_argument(
        "--show",
        type=int,
        default=40,
        help="the most faults to list; one of a kind for each problem",
    )


def run(args: Namespace) -> None:
    numbers = range(QUICK_CASES if args.quick else CASES)
    if args.cases:
        numbers = range(*map(int, args.cases.split(":")))
    if args.case is not None:
        numbers = range(args.case, args.case + 1)
        with np.printoptions(floatmode="unique"):
            print(draw(args.case // ANSWERS))
    chosen = (k for k in numbers if family_of(k // ANSWERS) in (args.family or FAMILIES))
    chosen = (k for k in chosen if STEPS[k % ANSWERS] in (args.step or STEPS))
    tasks = [list(part) for _, part in groupby(chosen, lambda k: k // ANSWERS)]
    outcomes = [
        each
        for part in map_tasks(partial(judge, prove=args.prove), tasks, args.executor, "problems")
        for each in part
    ]
    if report(outcomes, args):
        sys.exit(1)


def report(outcomes: list[Outcome], args: Namespace) -> int:
    """Print the tables and the faults, and return the number of cases at fault."""
    proofs, cases = ([o for o in outcomes if (o.step == "prove") == side] for side in (True, False))
    for name in "family", "step":
        _table(name, cases)
    for name, label in ("condition", "Condition number"), ("offset", "Offset"):
        _shares(name, label, cases, args)
    if proofs:
        _proofs(proofs, [o for o in cases if o.word in _OPEN])
    faults = [(o, claim) for o in outcomes for claim in o.false]
    kinds = Counter(claim.partition(":")[0] for _, claim in faults)
    faults += [(o, o.word) for o in outcomes if o.word.startswith("raised")]
    print()
    firsts = {(o.number // ANSWERS, text.partition(":")[0]): (o, text) for o, text in faults[::-1]}
    for o, text in sorted(firsts.values())[: args.show]:
        print(f"case {o.number} ({o.family}, {o.step}): {text}")
    words = Counter(o.word.partition(":")[0] for o in cases)
    print(f"\n{len(cases)} cases: {dict(words.most_common())}")
    print(f"The oracle's interval is wider than 1e-18 in {sum(not o.tight for o in cases)}.")
    for kind in WEAKER:
        print(f"{kind}: {sum(kind in o.weaker for o in cases)}")
    print(f"False claims: {kinds.total()} {dict(kinds.most_common()) or ''}")
    return len(faults)


def _proofs(proofs: list[Outcome], left_open: list[Outcome]) -> None:
    words = {o.number // ANSWERS: o.word for o in proofs if o.family not in ("l2", "sdp", "msc")}
    asked = [words[o.number // ANSWERS] for o in left_open if o.number // ANSWERS in words]
    print(f"\n`prove` on {len(proofs)} problems: {dict(Counter(o.word for o in proofs))}")
    print(f"On the ℓ1 problems of {len(asked)} undecided cases: {dict(Counter(asked))}")


def _table(name: str, outcomes: list[Outcome]) -> None:
    rows, key = [], attrgetter(name)
    for value, part in groupby(sorted(outcomes, key=key), key):
        cases = list(part)
        undecided = sum(o.word in _OPEN for o in cases) / len(cases)
        false, seconds = sum(bool(o.false) for o in cases), sum(o.seconds for o in cases)
        rows.append([value, len(cases), false, f"{undecided:.1%}", round(seconds, 1)])
    _tables.print_table(f"By {name}", [name, "cases", "false", "undecided", "CPU seconds"], rows)


def _shares(name: str, label: str, outcomes: list[Outcome], args: Namespace) -> None:
    key = attrgetter(name)
    parts = {value: list(part) for value, part in groupby(sorted(outcomes, key=key), key)}
    rows = [
        ["Cases", *(f"{len(part):,}" for part in parts.values())],
        ["With a false claim", *(sum(bool(o.false) for o in part) for part in parts.values())],
        ["Undecided", *(f"{np.mean([o.word in _OPEN for o in p]):.0%}" for p in parts.values())],
    ]
    header = [label, *(f"{value:.0e}".replace("e+00", "") for value in parts)]
    _tables.report(args, f"soundness-{name}", f"{len(outcomes):,} cases in all.", header, rows)
