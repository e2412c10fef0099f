"""A pickle names the module of each class and function, so modules that moved keep their names."""

import sys
from collections.abc import Mapping
from types import ModuleType, SimpleNamespace
from typing import Any

from ._core.linear import Operator, as_matrix


class _StoredOperator:
    """Turns into today's `Operator` around the same source, which is tested afresh."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(vars(as_matrix("a stacked operator", state["source"])))
        self.__class__ = Operator  # type: ignore[assignment]


_PRIVATE: dict[str, dict[str, Any]] = {
    "_linear": {"Operator": _StoredOperator},  # within a `stack`
    "verify.evidence": {"Evidence": SimpleNamespace},  # cached by a `Case`, which drops it
}
_WITH_PUBLIC_FUNCTIONS = {
    "methods": "diagonal irls msc msc_design noise path reweight selection shrink",
    "verify": "audit bank check crosscheck",
}


def keep_old_modules(public: Mapping[str, Any]) -> None:
    """Make the modules of release 0.1.0 importable, as far as pickles need them."""
    old = {
        f"{package}.{module}": public
        for package, modules in _WITH_PUBLIC_FUNCTIONS.items()
        for module in modules.split()
    }
    for name, members in (old | _PRIVATE).items():
        module = ModuleType(f"{__package__}.{name}")
        vars(module).update(members)
        sys.modules[module.__name__] = module
