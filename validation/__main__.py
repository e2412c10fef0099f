"""Run one study: ``python -m validation NAME [--quick] [--workers N] [--out DIR]``."""

import argparse
import importlib
import multiprocessing
import pkgutil
import sys
from concurrent.futures import Executor, ProcessPoolExecutor
from pathlib import Path

HERE = Path(__file__).parent


def main(argv: list[str], executor: Executor | None = None) -> None:
    """Run the study that ``argv`` names, on ``executor`` if one is given."""
    modules = {m.name: m.name for m in pkgutil.iter_modules([HERE]) if m.name != "papers"}
    modules |= {m.name: f"papers.{m.name}" for m in pkgutil.iter_modules([HERE / "papers"])}
    names = sorted(name for name in modules if not name.startswith("_"))
    if not argv or argv[0] not in names:
        sys.exit(f"usage: python -m validation {{{','.join(names)}}} [--quick] [--help]")
    study = importlib.import_module(f"validation.{modules[argv[0]]}")
    parser = argparse.ArgumentParser(f"python -m validation {argv[0]}", description=study.__doc__)
    parser.add_argument("--quick", action="store_true", help="few trials: a check, not a result")
    parser.add_argument("--workers", type=int, default=1, help="processes for the trials")
    parser.add_argument("--out", type=Path, default=HERE / "out", help="the folder for plots")
    if hasattr(study, "add_arguments"):
        study.add_arguments(parser)
    args = parser.parse_args(argv[1:])
    args.out.mkdir(parents=True, exist_ok=True)
    if executor is not None or args.workers == 1:
        args.executor = executor
        study.run(args)
        return
    with ProcessPoolExecutor(args.workers, multiprocessing.get_context("spawn")) as args.executor:
        study.run(args)


if __name__ == "__main__":
    try:
        main(sys.argv[1:])
    except KeyboardInterrupt:
        for worker in multiprocessing.active_children():
            worker.terminate()
        sys.exit(130)
