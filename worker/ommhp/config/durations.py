"""Durations as people write them."""

import math
import re

UNITS = {"w": 604_800.0, "d": 86_400.0, "h": 3600.0, "m": 60.0, "s": 1.0, "ms": 0.001}

_NAMES = {
    "w": "week",
    "d": "day",
    "h": "hour|hr",
    "m": "minute|min",
    "s": "second|sec",
    "ms": "millisecond",
}
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_PART = re.compile(rf"({_NUMBER})\s*([A-Za-z]+)\s*")


def parse_duration(text: str) -> float:
    """The seconds in `90`, `500ms`, `10 min` or `1h30m`. Raises `ValueError` for other text."""
    if re.fullmatch(_NUMBER, text):
        seconds = float(text)
    elif text and not _PART.sub("", text):
        seconds = sum(float(number) * _unit(name) for number, name in _PART.findall(text))
    else:
        raise ValueError("not a duration")
    if not math.isfinite(seconds):
        raise ValueError("not a finite duration")
    return round(seconds, 9)


def format_duration(seconds: float) -> str:
    """The shortest exact spelling of `seconds` that `parse_duration` reads, in days at most."""
    for unit in ("d", "h", "m", "s", "ms"):
        number = round(seconds / UNITS[unit], 9)
        if number >= 1 and number.is_integer():
            return f"{number:.0f}{unit}"
    return f"{seconds:.15g}s"


def _unit(name: str) -> float:
    for unit, spellings in _NAMES.items():
        # A capital M is left out: it means months as often as minutes.
        if name != "M" and re.fullmatch(rf"{unit}|(?:{spellings})s?", name.lower()):
            return UNITS[unit]
    raise ValueError("not a unit of time")
