"""Redraws the manual's pictures of the gallery: ``python examples/gallery/_draw.py [NAME…]``."""

import io
import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image

HERE = Path(__file__).parent

plt.switch_backend("agg")
plt.rc("axes", titlesize=10)
plt.show = lambda: None
for name in sys.argv[1:] or [script.stem for script in sorted(HERE.glob("[!_]*.py"))]:
    drawn = io.BytesIO()
    runpy.run_path(str(HERE / f"{name}.py"))["figure"].savefig(drawn, dpi=100)
    small = Image.open(drawn).convert("RGB").quantize(128)  # a third of the bytes
    small.save(HERE.parents[1] / "docs" / "img" / f"gallery-{name}.png", optimize=True)
