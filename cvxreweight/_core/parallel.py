"""Independent tasks, in this process or on the user's executor, with progress on a terminal."""

import sys
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_DELAY = 1.0  # seconds of work before a bar appears

#: What a step of nested work does in place of drawing a bar of its own.
_nested_step: ContextVar[Callable[[], object] | None] = ContextVar("nested_step", default=None)

#: The calls of `map_tasks` that this process knows to have ended early.
_abandoned: set[str] = set()


@contextmanager
def progress(label: str, total: int | None = None) -> Iterator[Callable[[], object]]:
    """Yield a function that counts one step. Only long work on a terminal shows a bar.

    There is one bar at most: steps of nested work only keep its clock running.
    """
    nested = _nested_step.get()
    if nested or not (sys.stderr and sys.stderr.isatty()):
        yield nested or (lambda: None)
        return
    from tqdm import tqdm

    bar = tqdm(desc=label, total=total, delay=_DELAY, leave=False, miniters=0, smoothing=0)
    with bar, _nesting(partial(bar.update, 0)):
        yield bar.update


@contextmanager
def _nesting(step: Callable[[], object]) -> Iterator[None]:
    token = _nested_step.set(step)
    try:
        yield
    finally:
        _nested_step.reset(token)


def map_tasks(
    task: Callable[[Item], Result],
    items: Iterable[Item],
    executor: Executor | None = None,
    label: str = "tasks",
) -> list[Result]:
    """Return ``[task(item) for item in items]``, in order, whoever computes it.

    Tasks run with one BLAS thread, so that sums round alike wherever they run. On an error or
    Ctrl-C the tasks not yet started are cancelled, and those in threads end at their next step.
    """
    require_executor(executor)
    items = list(items)
    with _one_thread(), progress(label, len(items)) as advance:
        if executor is None:
            return [(task(item), advance())[0] for item in items]
        batch = uuid.uuid4().hex
        futures: list[Future[Result]] = []
        try:
            for item in items:
                # One opaque callable: Dask would look inside arguments for keys and graphs.
                futures.append(executor.submit(partial(_run, batch, task, item)))
            _wait(futures, advance)
        except BrokenExecutor as error:
            # Cancelling here would race with the pool, which is failing the same futures.
            error.add_note(
                f"A worker died while computing the {label}, and this executor cannot be used "
                "again. It may have run out of memory or crashed, or a script may lack its "
                '`if __name__ == "__main__":` guard. Run with executor=None to see the cause.'
            )
            raise
        except BaseException:
            _abandoned.add(batch)
            for future in futures:
                future.cancel()
            raise
        return [future.result() for future in futures]


def require_executor(executor: object) -> None:
    """Refuse anything but an executor or None."""
    if executor is not None and not isinstance(executor, Executor):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor, got {type(executor).__name__}; "
            "a Dask client gives one with client.get_executor()"
        )


def _wait(futures: list[Future[Any]], advance: Callable[[], object]) -> None:
    """Wait for every future, or raise the first error.

    `concurrent.futures.wait` would wait for ever on a future cancelled by a pool's shutdown.
    """
    done: SimpleQueue[Future[Any]] = SimpleQueue()
    for future in futures:
        future.add_done_callback(done.put)
    left, tick = len(futures), _nested_step.get() or (lambda: None)
    while left:
        try:
            finished = done.get(timeout=0.2)  # the timeout lets Ctrl-C through on every platform
        except Empty:
            tick()
        else:
            finished.result()
            advance()
            left -= 1


def _run(batch: str, task: Callable[[Item], Result], item: Item) -> Result:
    """Run one task on a worker, with no bar, for as long as its result is wanted."""

    def stop_if_abandoned() -> None:
        if batch in _abandoned:
            raise CancelledError

    try:
        stop_if_abandoned()
        with _one_thread(), _nesting(stop_if_abandoned):
            return task(item)
    except KeyboardInterrupt:
        # A process pool has already queued further tasks, which its owner cannot cancel.
        _abandoned.add(batch)
        raise


def _one_thread() -> AbstractContextManager[object]:
    """Hold BLAS to one thread.

    The limit is mostly the whole process's. So the caller of `map_tasks` holds it throughout, and
    a task that finds it in force leaves it alone, rather than put it back after the caller is done.
    """
    from threadpoolctl import ThreadpoolController

    blas = ThreadpoolController().select(user_api="blas")
    threaded = any(library["num_threads"] != 1 for library in blas.info())
    return blas.limit(limits=1) if threaded else nullcontext()
