"""Independent tasks, in this process or on the user's executor, with progress on a terminal."""

import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import contextmanager
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


@contextmanager
def progress(label: str, total: int | None = None) -> Iterator[Callable[[], object]]:
    """Yield a function that counts one step. Only long work on a terminal shows a bar."""
    if not (sys.stderr and sys.stderr.isatty()):
        yield lambda: None
        return
    from tqdm import tqdm

    with tqdm(desc=label, total=total, delay=1.0, leave=False) as bar:
        yield bar.update


def map_tasks(
    task: Callable[[Item], Result],
    items: Iterable[Item],
    executor: Executor | None = None,
    label: str = "tasks",
) -> list[Result]:
    """Return ``[task(item) for item in items]``, in order, whoever computes it.

    On an error or Ctrl-C the tasks not yet started are cancelled.
    """
    if executor is not None and not isinstance(executor, Executor):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor, got {type(executor).__name__}; "
            "a Dask client gives one with client.get_executor()"
        )
    items = list(items)
    with progress(label, len(items)) as advance:
        if executor is None:
            return [(task(item), advance())[0] for item in items]
        futures: list[Future[Any]] = []
        try:
            futures.extend(executor.submit(task, item) for item in items)
            pending = set(futures)
            while pending:
                # The timeout lets Ctrl-C through on every platform.
                done, pending = wait(pending, timeout=0.2, return_when=FIRST_COMPLETED)
                for future in done:
                    future.result()
                    advance()
        except BaseException:
            for future in futures:
                future.cancel()
            raise
        return [future.result() for future in futures]
