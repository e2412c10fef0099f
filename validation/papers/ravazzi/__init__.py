"""The experiments of Ravazzi and Magli (2018): thresholding with and without a Laplace mixture."""

from argparse import ArgumentParser, Namespace

from threadpoolctl import threadpool_limits

from . import images, imperfect, sparse, trees

PARTS = {
    "rates": sparse.rates,
    "priors": sparse.priors,
    "imperfect": imperfect.imperfect,
    "trees": trees.trees,
    "fit": images.fit,
    "deblur": images.deblur,
}
#: These need an idle machine, and run only when named.
TIMED = {"times": sparse.times, "cost": sparse.cost}


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("part", nargs="?", choices=[*PARTS, *TIMED], help="by default, all untimed")
    parser.add_argument("--trials", type=int, help="for each point; the paper has 50")


def run(args: Namespace) -> None:
    for name in [args.part] if args.part else PARTS:
        with threadpool_limits(1):
            (PARTS | TIMED)[name](args)
