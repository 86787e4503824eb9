"""Draws a cluster's flows as boxes and arrows, in SVG."""

from collections import defaultdict
from itertools import pairwise

from ommhp.engine.behaviour import Behaviour, Flow
from ommhp.report.markup import Content, Html, note, tag
from ommhp.report.process.layout import Arrow, Slot, lay_out, spaced
from ommhp.report.process.lettering import LINE, width_of, wrapped
from ommhp.wording import percent, readable_duration, type_name

THINNEST, THICKEST = 1.0, 8.0
SMALLEST = 0.75
"""The scale below which a narrow screen scrolls the map, rather than shrink it further."""
_PAD, _MARGIN, _HEAD, _LOOP, _PILL = 7.0, 4.0, 8.0, 24.0, 22.0
_SHORT_UNITS = {"second": "s", "minute": "min", "hour": "h"}
_PHONE = 330
"""The pixels that a card leaves of a phone's screen."""
_EXPLANATION = (
    "Boxes count events. An arrow leads to an actor's next event, with the typical delay: wider if "
    "commoner, and dashed if it goes back. An end is the last event so far. "
    "The map holds {} of the steps between events."
)

Ports = dict[tuple[Arrow, Slot], float]


def process_map(behaviour: Behaviour) -> Html | None:
    flows, members = behaviour.flows, behaviour.members
    if not flows:
        return None
    between = sum(flow.count for flow in flows if None not in (flow.source, flow.target))
    starts = sum(flow.count for flow in flows if flow.source is None)
    firsts = starts if behaviour.since else members.actors  # not all have acted since then
    share = min(between / max(members.events - firsts, 1), 1)
    drawing = _Drawing(behaviour)
    return tag(
        "div",
        tag("h4", "The commonest paths"),
        note(_EXPLANATION.format(percent(share))),
        tag("p.note.phone", "It scrolls sideways.") if drawing.width * SMALLEST > _PHONE else None,
        tag("div.scroll", drawing.svg(), tabindex=0),
    )


class _Drawing:
    """Each way of ending has an end of its own, which spares long arrows to the bottom."""

    def __init__(self, behaviour: Behaviour) -> None:
        flows, self.members = behaviour.flows, behaviour.members
        self.busiest = max(flow.count for flow in flows)
        self.loops = {flow.source: flow for flow in flows if flow.source == flow.target}
        names = (name for flow in flows for name in (flow.source, flow.target) if name is not None)
        self.boxes = {name: self._room_for(name) for name in dict.fromkeys(names)}
        self.terminals: dict[Slot, str] = {}
        start = self._terminal("start")
        self.arrows = {
            flow: Arrow(
                start if flow.source is None else self.boxes[flow.source],
                self._terminal("end") if flow.target is None else self.boxes[flow.target],
                width := self._width(flow),
                Slot(width / 2, width / 2 + _MARGIN + width_of(self._label(flow)), LINE),
            )
            for flow in flows
            if flow.source != flow.target
        }
        size = lay_out([*self.terminals, *self.boxes.values()], list(self.arrows.values()))
        self.width, self.height = (round(length + 2 * _MARGIN) for length in size)

    def svg(self) -> Html:
        width, height, ports = self.width, self.height, _ports(list(self.arrows.values()))
        return tag(
            "svg.process",
            (self._arrow(flow, arrow, ports) for flow, arrow in self.arrows.items()),
            (self._box(name, box) for name, box in self.boxes.items()),
            (
                tag("g.terminal", _rectangle(slot, _PILL / 2), _text(word, slot.x, slot.y))
                for slot, word in self.terminals.items()
            ),
            viewBox=f"{-_MARGIN} {-_MARGIN} {width} {height}",
            style=f"max-width:{width}px;min-width:{width * SMALLEST:.0f}px",
            aria_label="Process map",
        )

    def _terminal(self, word: str) -> Slot:
        slot = Slot(26, 26, _PILL)
        self.terminals[slot] = word
        return slot

    def _room_for(self, name: str) -> Slot:
        """A box is `2 * left` wide, and its loop lies to the right of it."""
        lines = [*wrapped(type_name(name)), self._events(name)]
        half = max(*map(width_of, lines), 56) / 2 + _PAD
        loop = self.loops.get(name)
        beside = _LOOP + 2 * _MARGIN + width_of(self._label(loop)) if loop else 0
        return Slot(half, half + beside, len(lines) * LINE + _PAD)

    def _events(self, name: str) -> str:
        return _roughly(self.members.types.get(name, 0) * self.members.events)

    def _width(self, flow: Flow) -> float:
        return THINNEST + (THICKEST - THINNEST) * flow.count / self.busiest

    def _label(self, flow: Flow) -> str:
        if flow.delay is None:
            return percent(flow.count / max(self.members.actors, 1))
        amount, unit = readable_duration(flow.delay).split()
        return f"{amount} {_SHORT_UNITS.get(unit.removesuffix('s'), unit)}"

    def _box(self, name: str, box: Slot) -> Content:
        lines = wrapped(type_name(name))
        top = box.y - len(lines) * LINE / 2
        share = self.members.types.get(name, 0) / max(self.members.types.values())
        drawn = tag(
            "g.box",
            _rectangle(box, 5, style=f"--busy:{6 + 30 * share:.0f}%"),
            (_text(line, box.x, top + n * LINE) for n, line in enumerate(lines)),
            _text(self._events(name), box.x, top + len(lines) * LINE, "text.count"),
        )
        if not (loop := self.loops.get(name)):
            return drawn
        x, y, width = box.x + box.left, box.y, self._width(loop)
        path = f"M{x:.1f} {y - 9:.1f}h{_LOOP - 9}a9 9 0 0 1 0 18H{x + _HEAD - 1:.1f}"
        head = _head((x, y + 9), (1, 0), width)
        return self._flow(loop, "g.flow", path, head, (x + _LOOP + 2 * _MARGIN, y)), drawn

    def _arrow(self, flow: Flow, arrow: Arrow, ports: Ports) -> Html:
        upper, *between, lower = arrow.route
        back = upper is arrow.target
        top, bottom = upper.y + upper.height / 2, lower.y - lower.height / 2
        begin, end = (top + _HEAD - 1, bottom) if back else (top, bottom - _HEAD + 1)
        uprights = [
            (ports[arrow, upper], begin, max(begin, upper.bottom)),
            *((slot.x, slot.top, slot.bottom) for slot in between),
            (ports[arrow, lower], min(end, lower.top), end),
        ]
        path = "M{:.1f} {:.0f}V{:.0f}".format(*uprights[0])
        for (x0, _, y0), (x1, y1, y2) in pairwise(uprights):
            middle = f"{(y0 + y1) / 2:.0f}"
            if f"{x0:.1f}" != f"{x1:.1f}":
                path += f"C{x0:.1f} {middle} {x1:.1f} {middle} {x1:.1f} {y1:.0f}"
            path += f"V{y2:.0f}"
        tip = ports[arrow, arrow.target], top if back else bottom
        head = _head(tip, (0, 1 if back else -1), arrow.width)
        label = arrow.label.x + arrow.width / 2 + _MARGIN, arrow.label.y
        return self._flow(flow, "g.flow" + ".back" * back, path, head, label)

    def _flow(
        self, flow: Flow, element: str, path: str, head: Html, label: tuple[float, float]
    ) -> Html:
        source = "start" if flow.source is None else type_name(flow.source)
        target = "end" if flow.target is None else type_name(flow.target)
        return tag(
            element,
            tag("title", f"{source} → {target}: about {_roughly(flow.count)}"),
            tag("path", d=path, stroke_width=f"{self._width(flow):.1f}"),
            head,
            _text(self._label(flow), *label),
        )


def _ports(arrows: list[Arrow]) -> Ports:
    """Where each arrow meets its boxes: as straight as may be, and beside the others."""
    sides: dict[tuple[Slot, int], list[tuple[float, Arrow]]] = defaultdict(list)
    for arrow in arrows:
        for box, nearest in (arrow.route[:2], arrow.route[:-3:-1]):
            sides[box, nearest.row].append((nearest.x, arrow))
    ports: Ports = {}
    for (box, _), side in sides.items():
        side.sort(key=lambda pair: pair[0])
        low, high = box.x - box.left + 10, box.x + box.left - 10
        gaps = [(one.width + other.width) / 2 + 10 for (_, one), (_, other) in pairwise(side)]
        squeeze = min((high - low) / max(sum(gaps), 1), 1)
        wishes = [low, *(min(max(x, low), high) for x, _ in side), high]
        pulls = [1e6, *[1.0] * len(side), 1e6]  # the corners do not give way
        places = spaced(wishes, pulls, [0, *(gap * squeeze for gap in gaps), 0])[1:-1]
        ports |= {(arrow, box): x for (_, arrow), x in zip(side, places, strict=True)}
    return ports


def _roughly(count: float) -> str:
    """To two digits, since it comes from a sample."""
    return f"{float(f'{count:.2g}'):,.0f}"


def _head(tip: tuple[float, float], towards_tail: tuple[int, int], width: float) -> Html:
    (x, y), (dx, dy), half = tip, towards_tail, 3 + width * 0.6
    corners = [(x + dx * _HEAD + dy * side, y + dy * _HEAD + dx * side) for side in (-half, half)]
    return tag("polygon", points=" ".join(f"{x:.1f},{y:.1f}" for x, y in (tip, *corners)))


def _rectangle(slot: Slot, radius: float, style: str | None = None) -> Html:
    x, y = round(slot.x - slot.left, 1), round(slot.y - slot.height / 2, 1)
    return tag(
        "rect", x=x, y=y, width=round(2 * slot.left, 1), height=slot.height, rx=radius, style=style
    )


def _text(words: str, x: float, y: float, element: str = "text") -> Html:
    return tag(element, words, x=round(x, 1), y=round(y, 1))
