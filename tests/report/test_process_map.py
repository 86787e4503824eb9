"""Every actor here follows a script of types, whose nth event comes n minutes after the last."""

import json
import re
from itertools import combinations

import msgspec
import numpy as np
import pytest

from ommhp import Behaviour
from ommhp.engine.descriptions.contrast import portray
from ommhp.engine.descriptions.counts import count_members
from ommhp.engine.descriptions.ledger import Ledger, OwnTotals
from ommhp.report.markup import document
from ommhp.report.process.drawing import process_map
from tests.report.pages import Page

LOANS = (
    [["apply", "check", "pay"]] * 50
    + [["apply", "check", "call", "call", "check", "pay"]] * 30
    + [["apply", "refuse"]] * 19
    + [["apply", "fraud", "refuse"]]
)


def behaviour_of(scripts):
    types, ledger = sorted({name for script in scripts for name in script}), Ledger(whole=True)
    times = np.concatenate([np.arange(len(script)).cumsum() * 60_000_000 for script in scripts])
    kinds = np.array([types.index(name) for script in scripts for name in script], np.int32)
    rows, first = np.arange(len(scripts)), np.cumsum([0, *map(len, scripts)])
    ledger.record(OwnTotals(), rows, first, (times, kinds, np.ones(len(kinds), np.float32)))
    counts = count_members(ledger, OwnTotals(), len(rows), lambda r: r[:, None], [0], 10**12)
    return portray(counts, types, timed=True)[0].behaviour


def drawn(scripts):
    return Page(document("", process_map(behaviour_of(scripts))))


def arrows(page):
    return {flow.findtext("title").split(": about")[0]: flow for flow in page.of_class("flow")}


def boxes(page):
    return {
        "".join(t.text or "" for t in box.findall("text")[:-1]): box for box in page.of_class("box")
    }


def outline(group):
    x, y, width, height = (float(group[0].get(name)) for name in ("x", "y", "width", "height"))
    return x, y, x + width, y + height


def test_the_map_has_the_common_paths_with_their_delays_starts_and_ends():
    page = drawn(LOANS)
    assert {name: flow.findtext("text") for name, flow in arrows(page).items()} == {
        "start → apply": "100%",
        "apply → check": "1 min",
        "apply → refuse": "1 min",
        "check → call": "2 min",
        "call → call": "3 min",
        "call → check": "4 min",
        "check → pay": "2 min",
        "pay → end": "80%",
        "refuse → end": "20%",
    }
    assert page.texts("count")[:2] == ["100", "110"] and "holds 99% of the steps" in page.text


def test_the_map_flows_down_and_an_arrow_is_as_wide_as_its_traffic():
    page = drawn(LOANS)
    top = {name: outline(box)[1] for name, box in boxes(page).items()}
    assert top["apply"] < top["check"] < min(top["call"], top["pay"])
    assert page.of_class("back") == [arrows(page)["call → check"]]
    width = {name: float(g.find("path").get("stroke-width")) for name, g in arrows(page).items()}
    assert width["apply → refuse"] < width["check → call"] < width["apply → check"]
    for name, flow in arrows(page).items():
        if (box := boxes(page).get(name.split(" → ")[1])) is not None:
            x, y = map(float, flow.find("polygon").get("points").split()[0].split(","))
            left, upper, right, lower = outline(box)
            assert left <= x <= right + 0.2 and upper - 0.2 <= y <= lower + 0.2, name


@pytest.mark.parametrize("types", [2, 7, 60])
def test_a_tangle_of_types_is_bounded_and_connected_and_nothing_overlaps(types):
    walks = np.random.default_rng(types).integers(types, size=(200, 30))
    page = drawn([[f"step_number_{kind}" for kind in walk] for walk in walks])
    assert len(boxes(page)) == min(types, 32) and len(arrows(page)) <= 66
    sources, targets = map(set, zip(*(name.split(" → ") for name in arrows(page)), strict=True))
    assert sources == {"start", *boxes(page)} and targets == {"end", *boxes(page)}
    taken = list(map(outline, page.of_class("box") + page.of_class("terminal")))
    for label in (flow.find("text") for flow in page.of_class("flow")):
        x, y = float(label.get("x")), float(label.get("y"))
        taken.append((x, y - 6, x + 6 * len(label.text), y + 6))
    for a, b in combinations(taken, 2):
        assert a[2] <= b[0] or b[2] <= a[0] or a[3] <= b[1] or b[3] <= a[1]
    x, y, width, height = map(float, page.of_class("process")[0].get("viewbox").split())
    assert np.min(taken) >= min(x, y) and (np.max(taken, 0)[2:] <= (x + width, y + height)).all()


def test_names_stay_text_and_long_ones_are_wrapped():
    names = ["</text><script>alert(1)</script>", '"&amp;', "end", "", "支払い" * 9, "W" * 80]
    page = drawn([[*names, "a\u202e\nb"]] * 30)
    assert list(boxes(page)) == [*names, "a\\u202e\\nb"] and "script" not in page.tags
    assert all(outline(box)[2] - outline(box)[0] < 200 for box in page.of_class("box"))
    assert not re.search(r"\b(nan|inf)\b", page.source)


@pytest.mark.parametrize("scripts", [[["buy", "buy"]] * 30, [["buy"], ["view"]] * 30])
def test_one_type_or_one_event_each_makes_no_map(scripts):
    assert process_map(behaviour_of(scripts)) is None


def test_figures_that_were_written_without_flows_make_no_map():
    written = json.loads(msgspec.json.encode(behaviour_of(LOANS)))
    del written["flows"]
    assert process_map(msgspec.convert(written, Behaviour)) is None
