"""Print pip constraints that hold each declared dependency at its lowest allowed version."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))[
    "project"
]
for group in project["dependencies"], *project["optional-dependencies"].values():
    for requirement in group:
        if bound := re.match(r"([\w.-]+) *>= *([\w.]+)", requirement):
            print(*bound.groups(), sep="==")
