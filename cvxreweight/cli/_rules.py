"""Rules by name. They are found among the library's exports, so a new one needs nothing here."""

import argparse
import inspect
import json
import re
import sys
from typing import Any

from ..rules.base import Rule
from ._options import given

_SHORTCUTS = ("scale", "q", "alpha", "sparsity", "p")


def rules() -> dict[str, type[Rule]]:
    exports = vars(sys.modules[__name__.partition(".")[0]])
    return {
        name.lower(): cls
        for name, cls in sorted(exports.items())
        if isinstance(cls, type) and issubclass(cls, Rule) and not inspect.isabstract(cls)
    }


def add_rule(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("rule")
    group.add_argument(
        "--rule",
        type=lambda name: re.sub("[-_]", "", name.lower()),
        choices=rules(),
        metavar="NAME",
        help=f"reweight by one of: {', '.join(rules())}",
    )
    for name in _SHORTCUTS:
        users = [rule for rule, cls in rules().items() if name in inspect.signature(cls).parameters]
        group.add_argument(f"--{name}", type=_value, metavar="X", help=f"for {', '.join(users)}")
    group.add_argument(
        "--set", action="append", metavar="KEY=VALUE", help="any other argument of the rule"
    )


def rule(args: argparse.Namespace) -> Rule | None:
    arguments = given(args, *_SHORTCUTS)
    for setting in args.set or ():
        key, equals, text = setting.partition("=")
        if not equals:
            raise ValueError(f"--set {setting}: write it as KEY=VALUE")
        arguments[key.replace("-", "_")] = _value(text)
    if args.rule is None:
        for key in arguments:
            raise ValueError(f"{_option(key)} has no use without --rule")
        return None
    cls = rules()[args.rule]
    known = inspect.signature(cls).parameters
    for key in arguments.keys() - known.keys():
        takes = ", ".join(map(_option, known)) or "no arguments"
        raise ValueError(f"{_option(key)} has no use with --rule {args.rule}, which takes {takes}")
    for key, parameter in known.items():
        if parameter.default is parameter.empty and key not in arguments:
            raise ValueError(f"--rule {args.rule} needs {_option(key)}")
    return cls(**arguments)


def _option(key: str) -> str:
    return f"--{key}" if key in _SHORTCUTS else f"--set {key}"


def _value(text: str) -> Any:
    """A number, true, false, none or a list; anything else is a word."""
    for convert in (int, float, json.loads):
        try:
            return convert(
                {"true": "true", "false": "false", "none": "null"}.get(text.lower(), text)
            )
        except ValueError:
            continue
    return text
