"""Our solvers beside their peers, in one process and at equal proved accuracy."""

import importlib
import os
import platform
from argparse import ArgumentParser, Namespace
from pathlib import Path

from threadpoolctl import threadpool_limits

ROWS = (
    "families",
    "paths",
    "checking",
    "lasso",
    "pursuit",
    "imaging",
    "mri",
    "exact",
    "sbl",
    "scaling",
    "startup",
    "limit",
    "prove",
)


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--only", nargs="+", choices=ROWS, default=ROWS, help="the tables to make")
    parser.add_argument("--rows", nargs="+", metavar="WORD", help="of families or paths, by name")
    parser.add_argument("--calcium", type=Path, help="an .npz file with a 60 Hz trace as dff")
    parser.add_argument("--adelie", type=Path, help="the Python of an environment with adelie")
    parser.add_argument("--threads", type=int, default=1, help="BLAS threads, for every solver")
    parser.add_argument("--riboflavin", type=Path, help="an .npz file with the data as X and y")


def run(args: Namespace) -> None:
    print(f"{platform.machine()}, {os.cpu_count()} cores, {args.threads} thread(s)")
    importlib.import_module("scipy.linalg")  # its BLAS must be loaded before it can be limited
    with threadpool_limits(args.threads):
        for name in args.only:
            importlib.import_module(f"{__name__}.{name}").run(args)
