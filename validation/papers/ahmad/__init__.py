"""The experiments of Ahmad and Schniter (2015): median recovery SNRs in decibels, and costs."""

from . import comparisons, options
from .cost import cost

PARTS = (
    *(comparisons.differences, comparisons.camera, comparisons.phantom, comparisons.cine),
    *(options.dictionary, options.floors, options.steps),
)
STUDIES = {part.__name__: part for part in (*PARTS, cost)}


def add_arguments(parser):
    untimed = [part.__name__ for part in PARTS]
    parser.add_argument("--only", nargs="+", choices=STUDIES, default=untimed)
    parser.add_argument("--trials", type=int, help="draws behind each median; usually the paper's")
    parser.add_argument("--cine", help="an array with time last, such as dataCine8fr.mat")
    parser.add_argument("--whole-cine", action="store_true", help="all columns, not one profile")


def run(args):
    args.seconds = {}
    for name in args.only:
        STUDIES[name](args)
    comparisons.times(args)
