"""Times in any spelling, as microseconds since the Unix epoch."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from ommhp.config.input import InputConfig
from ommhp.engine.columns.texts import Texts
from ommhp.inputs.fields.dates import ORDER_REMEDY, needs_order, respell
from ommhp.inputs.fields.time_scan import AUTO, LOCAL, UNREAD, scan_times
from ommhp.inputs.rejections import quoted
from ommhp.model.arrays import SECOND, Ints, Mask

EARLIEST, LATEST = (int(np.datetime64(year, "us").astype(np.int64)) for year in ("1700", "2250"))
NO_TIME = np.iinfo(np.int64).min
UNITS = {"auto": AUTO, "s": 6, "ms": 3, "us": 0, "ns": -3}
"""The microseconds in each unit, as a power of ten."""

_QUARTER_HOUR = 900 * SECOND


def read_times(texts: Texts, settings: InputConfig) -> Ints:
    """The instant that each text spells, or `NO_TIME`."""
    unit = UNITS[settings.time_unit]
    times, forms = scan_times(texts.data, texts.spans, unit)
    odd = np.flatnonzero(((forms == UNREAD) | ~in_range(times)) & (texts.lengths() > 0))
    if len(odd):
        originals = texts[odd].to_list()
        spellings = {text: respell(text, settings.date_order) for text in set(originals)}
        again = Texts.of([spellings[text] for text in originals])
        times[odd], forms[odd] = scan_times(again.data, again.spans, unit)
    times[forms == UNREAD] = NO_TIME
    if settings.timezone != "UTC":
        times[forms == LOCAL] = from_local(times[forms == LOCAL], settings.timezone)
    return times


def odd_spellings(texts: Texts) -> list[str]:
    """The distinct texts that are neither plain numbers nor ISO 8601."""
    _, forms = scan_times(texts.data, texts.spans, AUTO)
    return list(dict.fromkeys(texts[forms == UNREAD].to_list()))


def in_range(times: Ints) -> Mask:
    return (times >= EARLIEST) & (times < LATEST)


def from_local(times: Ints, timezone: str) -> Ints:
    """The instants at which a zone's clocks showed `times`; the first, where they did twice."""
    zone, epoch = ZoneInfo(timezone), datetime(1970, 1, 1)
    # Clocks change on the quarter hour, so one look-up serves all the times in one.
    quarters, which = np.unique(times.clip(EARLIEST, LATEST) // _QUARTER_HOUR, return_inverse=True)
    offsets = [zone.utcoffset(epoch + timedelta(minutes=15 * q)) for q in quarters.tolist()]
    shifts = np.array(offsets, "timedelta64[us]").astype(np.int64)
    return np.where(in_range(times), times - shifts[which], times)


def explain_time(text: str, time: int, settings: InputConfig) -> str:
    """Why `text`, which was read as `time`, will not do."""
    if time != NO_TIME:
        return (
            f"the time {quoted(text)} is outside the years 1700 to 2249; "
            f"check input.time_unit, which is {settings.time_unit}"
        )
    if settings.date_order == "auto" and needs_order(text):
        return f"the date {quoted(text)} needs an order of day and month; {ORDER_REMEDY}"
    return f"{quoted(text)} is not a time; use an epoch number or ISO 8601 (2025-03-04T10:30:00Z)"
