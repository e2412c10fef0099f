"""`help` shows signatures as the source writes them, and the manual names every option."""

import argparse
import inspect
import re
from pathlib import Path

import cvxreweight as cr
from cvxreweight import estimators
from cvxreweight.cli._main import parser

MODULES = [cr, cr.operators, cr.thresholds, cr.io, cr.plotting, estimators]


def public_functions():
    """The library's own public functions, constructors, methods and properties."""
    for module in MODULES:
        for name in module.__all__:
            value = getattr(module, name)
            members = inspect.getmembers(value) if inspect.isclass(value) else [(name, value)]
            for key, member in members:
                function = getattr(member, "fget", getattr(member, "func", member))
                shown = key in ("__init__", "__call__") or not key.startswith("_")
                home = getattr(function, "__module__", None) or ""
                if shown and inspect.isroutine(function) and home.startswith("cvxreweight"):
                    yield function


def test_no_public_signature_spells_out_a_type_alias():
    # Once evaluated, `ArrayLike` alone prints as some 300 characters of NumPy's private names.
    functions = list(public_functions())
    assert cr.path in functions and cr.Problem.__init__ in functions
    evaluated = {
        function.__module__
        for function in functions
        for annotation in function.__annotations__.values()
        if not isinstance(annotation, str | None)
    }
    assert sorted(evaluated) == [], "these need `from __future__ import annotations`"


def words(command):
    """The options and subcommands of a parser, at every depth."""
    for action in command._actions:
        yield from action.option_strings
        if isinstance(action, argparse._SubParsersAction):
            for name, subcommand in action.choices.items():
                yield from (name, *words(subcommand))


def test_the_manual_names_every_command_and_option_and_no_other():
    page = (Path(__file__).parents[1] / "docs" / "cli.md").read_text("utf-8")
    code = " ".join(re.findall(r"`([^`\n]+)`", page))
    named, real = set(re.findall(r"[\w-]+", code)), set(words(parser())) - {"-h"}
    assert {"grade", "--strict"} <= real and real - named == set()
    assert {word for word in named if re.match(r"--\w", word)} - real == set()
