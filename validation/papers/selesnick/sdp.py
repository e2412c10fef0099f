"""The diagonal bound against SDPLIB's published optima, and against general SDP solvers."""

import multiprocessing
import resource
import sys
import time
import warnings
from argparse import Namespace
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from scipy import sparse

import cvxreweight as cr
from cvxreweight._core.checks import import_extra

from ..._tables import report, require
from .paper import deconvolution

OPTIMA = {"mcp100": "226.1574", "mcp250-1": "317.2643", "mcp500-1": "598.1485"}
FLOOR = 0.99


def timed(call, args, spend=0.0):
    """The shortest time of as many calls as take ``spend`` seconds, and the result."""
    clock, times = time.process_time if args.cpu else time.perf_counter, []
    while not times or sum(times) < spend:
        start = clock()
        result = call()
        times.append(clock() - start)
    return min(times), result


def _with_peak(call):
    result = call()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return result, peak / (1e6 if sys.platform == "darwin" else 1e3)


def with_peak(call):
    """The result of ``call`` in a new process, and that process's peak memory in MB."""
    # A spawned process would inherit this one's peak; a fork server's child starts afresh.
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(_with_peak, call).result()


def spike_gram(order):
    """The Gram matrix of the first columns that ℓ1 picks in the paper's example."""
    problem, _ = deconvolution(np.random.default_rng(0), 25 * order)
    support = np.flatnonzero(cr.solve(problem, solver="fast").x)[:order]
    H, n = problem.A, len(problem.y)
    G = np.array([(H.H @ (H @ np.eye(1, n, j)[0]))[support] for j in support])
    return (G + G.T) / 2


def read_max_cut(path):
    """Matrix number 0 of a max-cut problem in the SDPA sparse format."""
    lines = [line for line in path.read_text().splitlines() if line[:1] not in '"*']
    order, entries = int(lines[0].split()[0]), np.loadtxt(lines[4:])
    number, _, i, j = entries[:, :4].T.astype(int)
    if not np.array_equal(entries[number > 0], [[k, 1, k, k, 1] for k in range(1, order + 1)]):
        sys.exit(f"{path} is not a max-cut problem: its constraints are not diag(X) = 1")
    F = np.zeros((order, order))
    i, j = i[number == 0] - 1, j[number == 0] - 1
    F[i, j] = F[j, i] = entries[number == 0, 4]
    return F


def sdplib(args: Namespace) -> None:
    rows = []
    for path in args.sdplib:
        F = read_max_cut(path)
        order, shift = len(F), np.linalg.eigvalsh(F)[-1] + 1
        published = OPTIMA.get(path.stem, "unknown")
        for solver in ["fast", "clarabel"] if order <= 100 and args.clarabel else ["fast"]:
            call = partial(cr.diagonal_bound, shift * np.eye(order) - F, None, solver)
            seconds, b = timed(call, args)
            ends = order * shift - b.upper, order * shift - b.objective
            match = all(f"{end:.7g}" == published for end in ends)
            interval = "{:.6f} to {:.6f}".format(*ends)
            require(args, match or published == "unknown", f"{path.stem} has its published optimum")
            rows.append([path.stem, solver, published, interval, f"{seconds:.2g}"])
    header = ["Problem", "Solver", "Published", "Proved interval", "Seconds"]
    report(args, "selesnick-sdplib", "The optima of max-cut problems.", header, rows)


def plain_cvxpy(G, solver):
    import cvxpy as cp

    r = cp.Variable(len(G))
    constraints = [G - cp.diag(r) >> 0, r >= FLOOR * np.linalg.eigvalsh(G)[0]]
    cp.Problem(cp.Maximize(cp.sum(r)), constraints).solve(solver)
    return r.value


def direct_sdpa(G):
    """SDPA's compiled core on its standard form, without the wrapper's conversions and checks."""
    sdpap, order = import_extra("sdpap", "bench"), len(G)
    lowest, k = FLOOR * np.linalg.eigvalsh(G)[0], np.arange(order)
    diagonal = sparse.csc_matrix((np.ones(order), (k, k * (order + 1))))
    A = sparse.hstack([-sparse.eye(order), diagonal], "csc")
    c = np.r_[np.zeros(order), (G - lowest * np.eye(order)).ravel()]
    b, c = sparse.csc_matrix(np.ones((order, 1))), sparse.csc_matrix(c[:, None])
    cone, options = sdpap.SymCone(l=order, s=(order,)), sdpap.param({"print": "no"})
    y = sdpap.sdpacall.solve_sdpa(A, b, c, cone, options)[1]
    return lowest + y.toarray().ravel()


def speed(args: Namespace) -> None:
    small, large = (20, 40) if args.quick else (70, 150)
    peers = [
        (small, "Clarabel through CVXPY", partial(plain_cvxpy, solver="CLARABEL")),
        (large, "sdpa-python through CVXPY", partial(plain_cvxpy, solver="SDPA")),
        (large, "SDPA's core alone", direct_sdpa),
    ]
    rows = []
    for order, name, peer in peers:
        G = spike_gram(order)
        ours, b = timed(partial(cr.diagonal_bound, G, FLOOR, "fast"), args, 1.0)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            peer(G[:5, :5])  # imports are not timed
            theirs, r = timed(partial(peer, G), args, 2.0)
        accuracy = b.gap, 1 - r.sum() / b.upper, np.linalg.eigvalsh(G - np.diag(r))[0]
        times = (f"{value:.3g}" for value in (theirs, ours, theirs / ours))
        rows.append([order, name, *times, *(f"{v:.0e}" for v in accuracy)])
    header = ["K", "Peer", "Its seconds", "Ours", "Ratio", "Our gap", "Its gap", "Its margin"]
    caption = "The margin is the least eigenvalue of G − diag(r): if it is negative, r is no bound."
    report(args, "selesnick-speed", caption, header, rows)


def _large(order, args):
    G = spike_gram(order)
    return timed(partial(cr.diagonal_bound, G, FLOOR, "fast"), args)


def memory(args: Namespace) -> None:
    order = 200 if args.quick else 1000
    (seconds, b), peak = with_peak(partial(_large, order, Namespace(cpu=args.cpu)))
    header = ["K", "Status", "Gap", "Seconds", "Peak MB"]
    row = [order, b.status, f"{b.gap:.0e}", f"{seconds:.3g}", round(peak)]
    report(args, "selesnick-memory", "One large SDP, in a process of its own.", header, [row])
