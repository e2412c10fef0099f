"""Arrays and results in files. Nothing is unpickled, and every write is atomic."""

from ._read import read
from ._results import load, save
from ._write import write

__all__ = ["load", "read", "save", "write"]
