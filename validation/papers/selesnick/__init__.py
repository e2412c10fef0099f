"""Selesnick and Bayram (2014): MSC, IMSC and the SDP behind them."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from . import paper, sdp, signals

PARTS = {
    "table": paper.table,
    "floor": paper.floor,
    "sweep": paper.sweep,
    "bumps": paper.bumps,
    "sdplib": sdp.sdplib,
    "speed": sdp.speed,
    "memory": sdp.memory,
    "long": signals.long,
    "calcium": signals.calcium,
}


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--only", nargs="+", choices=list(PARTS), help="run only these parts")
    parser.add_argument(
        "--sdplib", nargs="+", type=Path, metavar="FILE", help="max-cut problems, as mcp100.dat-s"
    )
    parser.add_argument(
        "--calcium", type=Path, metavar="FILE", help="an .npz file with t, dff and spike_times"
    )
    parser.add_argument("--cpu", action="store_true", help="report CPU time, for a busy machine")


def run(args: Namespace) -> None:
    for name in args.only or PARTS:
        if getattr(args, name, True) is None:
            print(f"\n{name}: skipped, since it needs --{name} FILE")
        else:
            PARTS[name](args)
