"""Pickling, executors, dying workers, progress and Ctrl-C."""

import _thread
import copy
import dataclasses
import io
import logging
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
from argparse import Namespace
from concurrent.futures import (
    BrokenExecutor,
    CancelledError,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
)
from functools import cache, partial

import numpy as np
import pytest
import scs
from numpy.testing import assert_array_equal
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator
from threadpoolctl import threadpool_info, threadpool_limits

import cvxreweight as cr
from cvxreweight._core import parallel as _parallel
from cvxreweight._core.parallel import map_tasks, progress
from tests.reference import instance, planted
from validation._common import run_trials
from validation.papers.selesnick.paper import bumps_trial

A, Y, _ = planted(np.random.default_rng(0), 15, 24, 3, noise=0.05)
PROBLEM = cr.Problem(A, Y, lam=0.1)
SPAWN = multiprocessing.get_context("spawn")
PATIENCE = 120  # seconds after which a test that would hang fails instead


def assert_same(a, b):
    """Equal to the last bit, all the way down."""
    assert type(a) is type(b)
    if dataclasses.is_dataclass(a):
        for field in dataclasses.fields(a):
            assert_same(getattr(a, field.name), getattr(b, field.name))
    elif isinstance(a, dict):
        assert_same(list(a.items()), list(b.items()))
    elif isinstance(a, list | tuple):
        for pair in zip(a, b, strict=True):
            assert_same(*pair)
    elif sparse.issparse(a):
        assert_same(a.toarray(), b.toarray())
    else:
        assert_array_equal(a, b, strict=True)


def pickled(value):
    return pickle.loads(pickle.dumps(value))


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize("features", ["box real groups", "analysis complex columns"])
def test_a_problem_pickles_before_and_after_use(rng, kind, features):
    problem = instance(rng, "lam", features.split()).problem(kind)
    fresh, answer = pickled(problem), cr.solve(problem)
    for other in fresh, pickled(problem), copy.deepcopy(problem):
        assert_same(cr.solve(other), answer)
        assert not other.y.flags.writeable


@pytest.mark.parametrize("kind", [np.asarray, sparse.csc_array])
def test_a_problem_realigns_what_arrives_in_a_network_buffer(kind):
    """Dask hands arrays over at any byte offset, where NumPy sums in another order."""
    buffers = []
    message = pickle.dumps(cr.Problem(kind(A), Y, lam=1), 5, buffer_callback=buffers.append)
    shifted = [memoryview(b"-" + bytes(buffer.raw()))[1:] for buffer in buffers]
    matrix = pickle.loads(message, buffers=shifted).A
    parts = [matrix.data, matrix.indices, matrix.indptr] if sparse.issparse(matrix) else [matrix]
    assert all(part.flags.aligned for part in parts)


def test_a_problem_with_our_operators_pickles(rng):
    blur, wavelets = cr.operators.Convolution([1, 0.5], [1], n=16), cr.operators.Wavelets(16, "db1")
    problem = cr.Problem(blur, rng.standard_normal(blur.shape[0]), lam=0.1, analysis=wavelets)
    assert_same(cr.solve(pickled(problem), solver="fast"), cr.solve(problem, solver="fast"))


RULES = [
    value
    for value in map(vars(cr).get, cr.__all__)
    if isinstance(value, type) and issubclass(value, cr.Rule) and dataclasses.is_dataclass(value)
]


@pytest.mark.parametrize("kind", RULES)
def test_every_rule_pickles_and_keeps_nothing_from_a_run(kind):
    rule = kind(**{"sparsity": 4} if "sparsity" in kind.__dataclass_fields__ else {})
    before = pickle.dumps(rule)
    result = cr.path(PROBLEM, rule, max_iter=2, lams=[0.1])
    assert pickle.dumps(rule) == before
    assert_same(cr.path(PROBLEM, pickle.loads(before), max_iter=2, lams=[0.1]), pickled(result))


RESULTS = {
    "solve": lambda: cr.solve(PROBLEM),
    "shrink": lambda: cr.shrink(PROBLEM),
    "diagonal_bound": lambda: cr.diagonal_bound(A[:, :4].T @ A[:, :4]),
    "imsc": lambda: cr.imsc(PROBLEM, solver="fast"),
    "design": lambda: cr.design(A[:, :4], lam=0.1),
    "select_lam": lambda: cr.select_lam(PROBLEM, lams=2, folds=2),
    "check": lambda: cr.check(PROBLEM, np.ones(24)),
    "crosscheck": lambda: cr.crosscheck(PROBLEM, cr.LogSum(), max_iter=2),
}


@pytest.mark.parametrize("make", RESULTS.values(), ids=RESULTS)
def test_a_result_pickles(make):
    result = make()
    assert_same(pickled(result), result)
    assert repr(pickled(result)) == repr(result)


@pytest.fixture(scope="module")
def cluster():
    from distributed import Client, LocalCluster

    # Without TCP on a named host, Dask finds its own address by aiming a socket at a public one.
    # Every node serves HTTP even with no dashboard, in some versions on all interfaces.
    options = {"host": "127.0.0.1", "protocol": "tcp://", "processes": True}
    options |= {"dashboard_address": None, "worker_dashboard_address": None}
    options |= {"scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
    options |= {"n_workers": 0, "threads_per_worker": 1, "silence_logs": logging.CRITICAL}
    environment = dict(os.environ)
    with LocalCluster(**options) as local, Client(local, set_as_default=False) as client:
        local.new_spec["options"]["dashboard_address"] = "127.0.0.1:0"
        local.scale(2)
        client.wait_for_workers(2, timeout=PATIENCE)
        yield client
    for name in os.environ.keys() - environment.keys():  # Dask sets some for its workers
        del os.environ[name]
    os.environ.update(environment)


def everything(executor):
    """The folds, an audit and a study."""
    return (
        cr.select_lam(PROBLEM, cr.LogSum(), max_iter=3, lams=5, executor=executor),
        cr.audit("fast", ["non-negative"], executor=executor),
        run_trials(bumps_trial, 2, Namespace(executor=executor)),
    )


alone = cache(partial(everything, None))


def dies_once(mark, problem, weights):
    """A solver whose first call, on whichever worker, takes that worker's process down."""
    try:
        mark.touch(exist_ok=False)
    except FileExistsError:
        return cr.solve(problem, weights, "fast").x
    os._exit(1)


def test_threads_give_the_same_numbers():
    with ThreadPoolExecutor(3) as pool:
        assert_same(everything(pool), alone())


def test_processes_give_the_same_numbers_and_report_a_dead_worker(tmp_path):
    with ProcessPoolExecutor(2, SPAWN) as pool:
        assert_same(everything(pool), alone())
        with pytest.raises(BrokenExecutor, match="A worker died while computing the folds"):
            cr.select_lam(PROBLEM, solver=partial(dies_once, tmp_path / "died"), executor=pool)


def test_dask_gives_the_same_numbers_and_outlives_a_dead_worker(cluster, tmp_path):
    assert_same(everything(cluster.get_executor()), alone())
    workers = set(cluster.run(os.getpid).values())
    select = partial(cr.select_lam, PROBLEM, None, partial(dies_once, tmp_path / "died"), lams=3)
    assert_same(select(executor=cluster.get_executor()), select())
    cluster.wait_for_workers(2, timeout=PATIENCE)
    assert len(workers - set(cluster.run(os.getpid).values())) == 1
    with pytest.raises(TypeError, match=r"client\.get_executor\(\)"):
        select(executor=cluster)


def test_a_study_is_handed_the_executor(monkeypatch, tmp_path):
    from validation import __main__
    from validation.papers import selesnick

    seen = []
    monkeypatch.setattr(selesnick, "run", lambda args: seen.append(args.executor))
    with ThreadPoolExecutor(1) as pool:
        __main__.main(["selesnick", "--out", str(tmp_path)], pool)
    assert seen == [pool]


def test_results_keep_their_order_whichever_ends_first():
    second_done = threading.Event()

    def task(item):
        return item, second_done.wait(PATIENCE) if item == 0 else second_done.set()

    with ThreadPoolExecutor(2) as pool:
        assert map_tasks(task, iter([0, 1]), pool) == [(0, True), (1, None)]
        assert map_tasks(task, [], pool) == []


def test_tasks_have_one_blas_thread_and_the_user_gets_theirs_back():
    def threads(_=None):
        return max(i["num_threads"] for i in threadpool_info() if i["user_api"] == "blas")

    with threadpool_limits(2, user_api="blas"), ThreadPoolExecutor(2) as pool:
        assert map_tasks(threads, range(4), pool) == map_tasks(threads, range(4)) == [1] * 4
        assert threads() == 2


@pytest.fixture
def ctrl_c():
    """Python's own handler, which a process started in the background does not have."""
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield _thread.interrupt_main
    signal.signal(signal.SIGINT, usual)


@pytest.mark.parametrize("error", [KeyboardInterrupt, ZeroDivisionError])
def test_ctrl_c_or_an_error_stops_running_threads_and_starts_no_more(ctrl_c, error):
    started, stopped, running = [], [], threading.Event()

    def task(item):
        started.append(item)
        if item == 1:
            running.wait(PATIENCE)
            ctrl_c() if error is KeyboardInterrupt else 1 / 0
        with progress("steps") as advance:
            try:
                for _ in range(100 * PATIENCE):
                    running.set()
                    threading.Event().wait(0.01)
                    advance()
            except CancelledError:
                stopped.append(item)
                raise

    with ThreadPoolExecutor(2) as pool, pytest.raises(error):
        map_tasks(task, range(20), pool)
    assert len(started) <= 3
    assert 0 in stopped


def wait_until(condition):
    for _ in range(20 * PATIENCE):
        if condition():
            return
        threading.Event().wait(0.05)
    raise TimeoutError


def held(folder, item):
    (folder / f"started-{item}").touch()
    wait_until((folder / "release").exists)


def test_ctrl_c_cancels_what_dask_has_not_started(cluster, ctrl_c, tmp_path, monkeypatch):
    def interrupted(*args, wait=_parallel._wait):
        monkeypatch.undo()
        wait_until(lambda: any(tmp_path.iterdir()))
        ctrl_c()
        wait(*args)

    monkeypatch.setattr(_parallel, "_wait", interrupted)
    with pytest.raises(KeyboardInterrupt):
        map_tasks(partial(held, tmp_path), range(20), cluster.get_executor())
    wait_until(lambda: not any(cluster.processing().values()))
    (tmp_path / "release").touch()
    assert map_tasks(abs, [-1, -2], cluster.get_executor()) == [1, 2]
    assert len(list(tmp_path.glob("started-*"))) < 10


SCRIPT = """
import multiprocessing, os, signal, time
from concurrent.futures import ProcessPoolExecutor
import cvxreweight as cr

signal.signal(signal.SIGINT, signal.default_int_handler)

def slow(problem, weights):
    os.write(1, b"started\\n")
    for _ in range(3000):
        time.sleep(0.1)

if __name__ == "__main__":
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        cr.audit(slow, "lasso", executor=pool)
"""


@pytest.mark.skipif(os.name != "posix", reason="needs process groups")
def test_ctrl_c_at_a_terminal_ends_a_process_pool(tmp_path):
    (script := tmp_path / "script.py").write_text(SCRIPT)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, script], start_new_session=True, **pipes) as run:
        try:
            assert [run.stdout.readline(), run.stdout.readline()] == ["started\n"] * 2
            os.killpg(run.pid, signal.SIGINT)
            later, errors = run.communicate(timeout=PATIENCE)
        finally:
            if run.poll() is None:
                os.killpg(run.pid, signal.SIGKILL)
    assert (later, run.returncode) == ("", -signal.SIGINT)
    assert "KeyboardInterrupt" in errors


def test_scs_does_not_swallow_ctrl_c(monkeypatch):
    """SCS catches the signal itself, and only reports it in its status."""
    solve = scs.solve

    def interrupted(*args, **options):
        answer = solve(*args, **options)
        answer["info"].update(status_val=scs.SIGINT, status="interrupted")
        return answer

    monkeypatch.setattr(scs, "solve", interrupted)
    with pytest.raises(KeyboardInterrupt):
        cr.solve(PROBLEM, solver="scs")


@pytest.mark.parametrize("terminal", [True, False])
def test_long_work_shows_one_bar_and_only_on_a_terminal(monkeypatch, terminal):
    class Screen(io.StringIO):
        def isatty(self):
            return terminal

    monkeypatch.setattr(_parallel, "_DELAY", 0)
    monkeypatch.setattr(sys, "stderr", screen := Screen())
    cr.path(PROBLEM, cr.LogSum(), max_iter=2, lams=3)
    shown = screen.getvalue()
    assert ("path" in shown and "0/3" in shown) if terminal else not shown
    assert "reweighting" not in shown
