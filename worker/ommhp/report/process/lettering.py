"""Fits text to boxes. SVG does not wrap it, and the reader's font is not known."""

import re
import unicodedata

SIZE = 12.0
"""In pixels, as in the style sheet."""
LINE = 14.0
WIDEST, LONGEST_WORD = 128.0, 180.0
_PIECE = re.compile(r".{3,}?[ _|./:-]+|.+")


def width_of(text: str) -> float:
    """A little more than the common sans-serif fonts need."""
    return SIZE * sum(map(_ems, text))


def wrapped(text: str) -> list[str]:
    """Lines end after a space or a joint, and within a word only if it is too long for one."""
    lines = [""]
    for piece in _PIECE.findall(text):
        for part in [piece] if width_of(piece) <= LONGEST_WORD else piece:
            if lines[-1] and width_of((lines[-1] + part).rstrip()) > WIDEST:
                lines.append("")
            lines[-1] += part
    return lines


def _ems(letter: str) -> float:
    if letter in "MWmw@%" or unicodedata.east_asian_width(letter) in "WF":
        return 1.0
    if letter in " fijlrtI.,:;|!'":
        return 0.37
    return 0.72 if letter.isupper() or not letter.isascii() else 0.62
