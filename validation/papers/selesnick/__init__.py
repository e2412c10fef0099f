"""Selesnick and Bayram (2014): MSC, IMSC and the SDP behind them."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from . import frame, images, paper, sdp, signals

PARTS = {
    "table": paper.table,
    "floor": paper.floor,
    "sweep": paper.sweep,
    "bumps": paper.bumps,
    "frame": frame.frame,
    "sdplib": sdp.sdplib,
    "speed": sdp.speed,
    "memory": sdp.memory,
    "long": signals.long,
    "images": images.images,
    "calcium": signals.calcium,
    "baseline": signals.baseline,
}
#: These need an idle machine, and run only when named.
TIMED = ("speed", "memory", "long", "images", "baseline")
#: The option that gives a part its data.
FILES = {"sdplib": "sdplib", "calcium": "calcium", "baseline": "calcium"}


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--only", nargs="+", choices=list(PARTS), help="by default, all untimed parts"
    )
    parser.add_argument(
        "--sdplib", nargs="+", type=Path, metavar="FILE", help="max-cut problems, as mcp100.dat-s"
    )
    parser.add_argument(
        "--calcium", type=Path, metavar="FILE", help="an .npz file with t, dff and spike_times"
    )
    parser.add_argument("--trials", type=int, metavar="N", help="for the parts that average")
    parser.add_argument("--sides", type=int, nargs="+", metavar="N", help="for the part images")
    parser.add_argument("--clarabel", action="store_true", help="on SDPLIB too: it takes minutes")
    parser.add_argument("--cpu", action="store_true", help="report CPU time, for a busy machine")


def run(args: Namespace) -> None:
    for name in args.only or [name for name in PARTS if name not in TIMED]:
        needed = FILES.get(name)
        if needed and getattr(args, needed) is None:
            print(f"\n{name}: skipped, since it needs --{needed} FILE")
        else:
            PARTS[name](args)
