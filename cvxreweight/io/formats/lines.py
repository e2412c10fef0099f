"""Bytes to numbered lines of text, in whatever encoding they were saved."""

import codecs
import re
from typing import IO, NamedTuple

from .request import Request

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What parsing holds in memory for each byte and each line of the file.
_PER_BYTE, _PER_LINE = 4, 200

_REAL = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][+-]?\d+)?"
_PAIR = re.compile(rf"\( *({_REAL}) *, *({_REAL}) *\)")  # Fortran, C++ and Octave
_SPACED = re.compile(r"(?<=[\d.]) +([+-]) +(?=[\d.,]+(?:[eEdD][+-]?\d+)?[ij])")  # Julia, MATLAB
_BINARY = re.compile("[\0-\x08\x0e-\x19]")


class Line(NamedTuple):
    number: int
    text: str


def read_lines(stream: IO[bytes], request: Request) -> list[Line]:
    """Return the lines that are not blank, with each complex number as one word."""
    text = _decode(_read_bytes(stream, request))
    if _BINARY.search(text, 0, 4096):
        raise request.error("it is neither text nor a .npy, .npz or .mat file")
    for old, new in (("\r\n", "\n"), ("\r", "\n"), ("\ufeff", ""), ("\u200b", ""), ("−", "-")):
        text = text.replace(old, new)
    request.require_bytes(_PER_LINE * text.count("\n"), "the text")
    if "(" in text:
        text = _PAIR.sub(r"\1+\2j", text)
    if " + " in text or " - " in text:
        text = _SPACED.sub(r"\1", text)
    lines = enumerate(text.rstrip("\x1a").split("\n"), 1)  # DOS ends a file with Ctrl-Z
    return [Line(number, line) for number, line in lines if line and not line.isspace()]


def _read_bytes(stream: IO[bytes], request: Request) -> bytes:
    # Seeking measures compressed text too, and keeps none of it.
    most = min(int(request.max_bytes) // _PER_BYTE, 2**40)
    stream.seek(most)
    if stream.read(1):
        request.require_bytes(_PER_BYTE * (most + 1), "the text")
    stream.seek(0)
    return stream.read()


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    start = data[:200]
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if 2 * high_bytes.count(0) > len(high_bytes):
            return data.decode(encoding, errors="replace")
    try:
        return data.decode()
    except UnicodeDecodeError:
        # Code pages differ only outside ASCII, so the choice can change a heading but no number.
        return data.decode("cp1252", errors="replace")
