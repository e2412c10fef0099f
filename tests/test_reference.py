"""`help` and the reference in the manual show signatures as the source writes them."""

import inspect

import cvxreweight as cr
from cvxreweight import estimators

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
