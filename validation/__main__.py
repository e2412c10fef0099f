"""Run one study: ``python -m validation NAME [--quick] [--check | --write] [--workers N]``."""

import argparse
import importlib
import multiprocessing
import pkgutil
import sys
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import nullcontext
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
    aim = parser.add_mutually_exclusive_group()
    aim.add_argument("--check", action="store_true", help="fail if a figure leaves its tolerance")
    aim.add_argument("--write", action="store_true", help="put the tables into the manual")
    parser.add_argument("--workers", type=int, default=1, help="processes for the trials")
    parser.add_argument("--out", type=Path, default=HERE / "out", help="the folder for plots")
    if hasattr(study, "add_arguments"):
        study.add_arguments(parser)
    args = parser.parse_args(argv[1:])
    if args.write and (args.quick or getattr(args, "rows", None)):
        parser.error("--write needs whole tables from a full run")
    args.out.mkdir(parents=True, exist_ok=True)
    args.checked, args.failures = 0, []
    own = executor is None and args.workers > 1
    context = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(args.workers, context) if own else nullcontext(executor)
    with pool as args.executor:
        study.run(args)
    if args.check and not args.checked:
        args.failures.append("this run has no figure to check; times are never checked")
    if args.failures:
        sys.exit("\n".join(["", *args.failures]))
    if args.check:
        print(f"\nAll {args.checked} checks pass.")


if __name__ == "__main__":
    try:
        main(sys.argv[1:])
    except KeyboardInterrupt:
        for worker in multiprocessing.active_children():
            worker.terminate()
        sys.exit(130)
