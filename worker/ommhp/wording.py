"""Numbers and durations as people read them."""

TIME_UNITS = (("second", 1), ("minute", 60), ("hour", 3600), ("day", 86_400), ("year", 31_557_600))


def readable_number(value: float) -> str:
    if abs(value) < 0.0005:
        return "0"
    return f"{value:,.0f}" if abs(value) >= 10 else f"{value:.2g}"


def readable_amount(amount: float, noun: str) -> str:
    return f"{readable_number(amount)} {noun}{'' if readable_number(amount) == '1' else 's'}"


def readable_duration(seconds: float) -> str:
    """A duration to two digits, such as `1.5 hours`."""
    if seconds < 1:
        return f"{readable_number(seconds * 1000)} ms"
    name, length = next(unit for unit in reversed(TIME_UNITS) if seconds >= unit[1])
    return readable_amount(seconds / length, name)
