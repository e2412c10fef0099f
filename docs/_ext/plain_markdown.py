"""Adds what only a site needs, so that the pages themselves hold no directives."""

import re

SECTION = re.compile(r"^## (.*)\n((?:(?!## ).*\n)*)", re.MULTILINE)
LISTED = re.compile(r"^\| \[([^]]+)\]\(([\w/-]+)\.md\)", re.MULTILINE)
SCRIPT = re.compile(r"^Script: \[.*\]\((.*\.py)\)$", re.MULTILINE)
FOLDED = r"""\g<0>

<details><summary>Show the script</summary>

```{literalinclude} \1
:language: python
```

</details>
"""


def toctree(caption, entries):
    return "\n".join(["\n```{toctree}", ":hidden:", f":caption: {caption}", "", *entries, "```\n"])


def sidebar(index, pages):
    """A part for each table of the front page, and a last one for the pages that none lists."""
    parts, rest = [], {page for page in pages if not page.startswith("reference/")} - {"index"}
    for caption, body in SECTION.findall(index):
        if rows := LISTED.findall(body):
            parts.append(toctree(caption, [f"{title} <{page}>" for title, page in rows]))
            rest -= {page for _, page in rows}
    return "".join(parts) + (toctree("More", sorted(rest)) if rest else "")


def extend(app, page, source):
    source[0] = SCRIPT.sub(FOLDED, source[0])
    if page == "index":
        source[0] += sidebar(source[0], app.env.found_docs)


def outdated(app, env, added, changed, removed):
    return ["index"] if added or removed else []


def setup(app):
    app.connect("env-get-outdated", outdated)
    app.connect("source-read", extend)
    return {"parallel_read_safe": True}
