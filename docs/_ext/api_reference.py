"""Writes docs/reference/ from each module's ``__all__``, and links the guides to it."""

import inspect
from pathlib import Path

from docutils import nodes
from sphinx import addnodes

import cvxreweight as cr
from cvxreweight import estimators

#: The pages for the names in `cr`, by the layer that defines them. The first takes all others.
LAYERS = {
    "problems": "Problems",
    "methods": "Methods",
    "rules": "Rules",
    "verify": "Verification",
    "results": "Results",
    "errors": "Errors",
}
MODULES = {
    "operators": cr.operators,
    "thresholds": cr.thresholds,
    "estimators": estimators,
    "io": cr.io,
    "plotting": cr.plotting,
}


def public(module):
    """The functions and classes that a module exports."""
    members = {name: getattr(module, name) for name in sorted(module.__all__, key=str.swapcase)}
    return {name: value for name, value in members.items() if callable(value)}


def layer(value):
    name = value.__module__.split(".")[1].replace("proving", "verify")
    return name if name in LAYERS else next(iter(LAYERS))


def page(title, module, members, introduction=""):
    lines = [title, "=" * len(title), "", f".. currentmodule:: {module}", "", introduction, ""]
    lines += [".. autosummary::", "   :signatures: none", "", *(f"   {name}" for name in members)]
    for name, value in members.items():
        if inspect.isclass(value):
            # A class shows the members of its private bases. Public ones have their own entries.
            bases = [base.__name__ for base in value.__mro__[1:] if base in members.values()]
            lines += ["", f".. autoclass:: {name}", "   :members:"]
            lines += [f"   :inherited-members: {', '.join([*bases, 'object'])}"]
            lines += ["   :show-inheritance:"] * (value.__base__ in members.values())
        else:
            lines += ["", f".. autofunction:: {name}"]
    return "\n".join(lines) + "\n"


def pages():
    for key, title in LAYERS.items():
        members = {name: value for name, value in public(cr).items() if layer(value) == key}
        yield key, page(title, "cvxreweight", members)
    for key, module in MODULES.items():
        name = f"cvxreweight.{key}"
        yield key, page(name, name, public(module), with_bars(module.__doc__))


def write(app):
    folder = Path(app.srcdir, "reference")
    folder.mkdir(exist_ok=True)
    for key, text in pages():
        file = folder / f"{key}.rst"
        if not file.exists() or file.read_text("utf-8") != text:  # or Sphinx would read it again
            file.write_text(text, "utf-8")


def list_pages(app, name, source):
    if name == "reference":
        entries = "".join(f"reference/{key}\n" for key in [*LAYERS, *MODULES])
        source[0] += f"\n```{{toctree}}\n:maxdepth: 1\n\n{entries}```\n"


TARGETS = {name: f"cvxreweight.{name}" for name in public(cr)} | {
    f"{key}.{name}": f"cvxreweight.{key}.{name}"
    for key, module in MODULES.items()
    for name in public(module)
}


def link_names(app, tree):
    """Link code such as ``cr.solve(p)`` to its entry. On the page of the API, ``solve`` will do."""
    prefix = "" if app.env.docname == "api" else "cr."
    for code in list(tree.findall(nodes.literal)):
        name = code.astext().partition("(")[0]
        target = name.startswith(prefix) and TARGETS.get(name.removeprefix(prefix))
        if target and isinstance(code.parent, nodes.paragraph):
            link = addnodes.pending_xref("", refdomain="py", reftype="obj", reftarget=target)
            code.parent.replace(code, link)
            link += code


def with_bars(text):
    """In a docstring |x| is an absolute value, which reStructuredText would take for markup."""
    return text if text.lstrip().startswith((">>>", "...")) else text.replace("|", "\N{DIVIDES}")


def keep_bars(app, what, name, value, options, lines):
    lines[:] = map(with_bars, lines)


def skip_foreign(app, what, name, value, skip, options):
    """Leave out the members that a class has from SciPy, scikit-learn or Python itself."""
    function = getattr(value, "fget", getattr(value, "func", value))
    return None if (getattr(function, "__module__", None) or "").startswith(cr.__name__) else True


def setup(app):
    app.connect("autodoc-process-docstring", keep_bars, priority=400)  # before Napoleon
    app.connect("autodoc-skip-member", skip_foreign)
    app.connect("builder-inited", write)
    app.connect("source-read", list_pages)
    app.connect("doctree-read", link_names)
    return {"parallel_read_safe": True}
