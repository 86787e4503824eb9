"""Numbers, durations and names as people read them."""

TIME_UNITS = (("second", 1), ("minute", 60), ("hour", 3600), ("day", 86_400), ("year", 31_557_600))
_RATE_UNITS = (*TIME_UNITS[:4], ("week", 604_800), ("month", 2_629_800), TIME_UNITS[4])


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


def readable_rate(per_second: float, noun: str = "") -> str:
    """A rate in the shortest unit of time that holds one event, such as `2.5 an hour`."""
    unit, seconds = rate_unit(per_second)
    amount = (
        readable_amount(per_second * seconds, noun)
        if noun
        else readable_number(per_second * seconds)
    )
    return f"{amount} {unit}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def inert(text: str, limit: int = 80) -> str:
    """A user's text, cut short, with whatever could steer a terminal spelled as an escape."""
    if len(text) <= limit and text.isprintable():
        return text
    shown = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text[:limit])
    return shown + ("..." if len(text) > limit else "")


def type_name(name: str) -> str:
    """A type that is named by a number would read as part of the amount before it."""
    return f"type {inert(name)}" if name.lstrip("-").replace(".", "").isdigit() else inert(name)


def rate_unit(per_second: float) -> tuple[str, int]:
    name, seconds = next((u for u in _RATE_UNITS if per_second * u[1] >= 1), _RATE_UNITS[-1])
    return f"an {name}" if name == "hour" else f"a {name}", seconds


def percent(share: float) -> str:
    return "under 1%" if 0.0001 < share < 0.005 else f"{share:.0%}"
