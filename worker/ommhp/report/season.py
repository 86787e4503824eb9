"""The profile that activity follows through the day or the week."""

import numpy as np

from ommhp.model.season.profile import CALENDARS
from ommhp.report import charts
from ommhp.report.markup import Html, note, section, tag

_DAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")


def season(profile: list[float]) -> Html:
    weekly = len(profile) == len(CALENDARS["weekly"].profile)
    days = [((day + 0.5) / 7, name) for day, name in enumerate(_DAYS)]
    hours = [(hour / 24, f"{hour:02}:00") for hour in range(0, 24, 6)]
    top, ticks = charts.count_axis(max(profile))
    midnights = [charts.line("grid", [day / 7] * 2, [0, 1]) for day in range(1, 7) if weekly]
    title = f"Through the {'week' if weekly else 'day'}"
    figure = charts.chart(
        "low",
        title,
        days if weekly else hours,
        [(place, f"{text}×") for place, text in ticks],
        [midnights, charts.steps(np.array(profile) / top)],
    )
    explanation = "Unprompted events, against their average, in UTC. Every cluster follows this."
    return section(title, tag("div.panel", figure, note(explanation)))
