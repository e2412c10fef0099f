"""Put known faults into four Lasso solvers, and count how many the audit names rightly."""

from argparse import ArgumentParser, Namespace

import cvxreweight as cr
from cvxreweight._core.parallel import map_tasks
from cvxreweight.verify.diagnosis.diagnose import findings
from cvxreweight.verify.suite.audit import observations

from .._tables import print_table
from .faults import CONTROLS, EARLY, FAULTS, HELD_OUT, UNKNOWN, Fault

SCORES = ("right", "not named", "wrong name")


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--held-out", action="store_true", help="only the third set aside")


def named(label: str) -> dict[str, set[str]]:
    """Each name that a solver's diagnosis gives, with the cases that it gives as evidence."""
    (fault,) = [fault for fault in (*CONTROLS, *FAULTS) if str(fault) == label]
    seen = observations(cr.bank(fault.kinds), cr.audit(fault, fault.kinds).outcomes)
    names: dict[str, set[str]] = {}
    for finding in findings(seen):
        names.setdefault(finding.cause, set()).update(one.outcome.name for one in finding.shown)
    return names


def score(fault: Fault, names: dict[str, set[str]], too_slow: set[str]) -> str:
    """``too_slow`` holds the cases on which the algorithm stops early even without the fault."""
    true = {fault.expected, *fault.also}
    if names.get(EARLY, set()) <= too_slow:
        true.add(EARLY)
    if names.keys() - true:
        return "wrong name"
    return "right" if fault.expected in (*names, UNKNOWN) else "not named"


def run(args: Namespace) -> None:
    faults = [f for f in FAULTS if str(f) in HELD_OUT or not args.held_out][:: 1 + 9 * args.quick]
    found = map_tasks(named, map(str, [*CONTROLS, *faults]), args.executor, "solvers")
    controls = dict(zip(CONTROLS, found, strict=False))
    too_slow = {fault.algorithm: names.get(EARLY, set()) for fault, names in controls.items()}
    rows = [[fault, "", "", ", ".join(names), ""] for fault, names in controls.items()]
    for fault, names in zip(faults, found[len(CONTROLS) :], strict=True):
        part = "held out" if str(fault) in HELD_OUT else "development"
        mark = score(fault, names, too_slow[fault.algorithm])
        rows.append([fault, part, fault.expected, ", ".join(names) or UNKNOWN, mark])
    print_table("Each solver", ["Solver", "Part", "Expected", "Named", "Score"], rows)
    totals = [
        [part, *(sum(row[1] == part and row[-1] == mark for row in rows) for mark in SCORES)]
        for part in ("development", "held out")
    ]
    print_table("Totals", ["Part", *SCORES], totals)
