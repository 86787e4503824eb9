"""The compiled paths against an oracle that is Python's `json` and little else."""

import json

from hypothesis import given, settings
from hypothesis import strategies as st

from tests.inputs.samples import decode

quick = settings(max_examples=200, derandomize=True, deadline=None, database=None)

CONFIG = """
input:
  records: r.items
  where: {op: [c, 1, true]}
  fields: {actor: [a.id, b, $value.device], type: null, time: t}
"""
keys = st.sampled_from(["a", "id", "a.id", "b", "op", "items", "x", 'q"]'])
texts = st.text(st.sampled_from('c1"\\[]{},é \n'), max_size=4)
scalars = st.none() | st.booleans() | st.integers(0, 2) | st.sampled_from([1e16, 2.5]) | texts
trees = st.recursive(
    scalars,
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(keys, inner, max_size=2)
        | st.dictionaries(keys, inner, max_size=2).map(json.dumps)
    ),
    max_leaves=4,
)
ids = st.fixed_dictionaries({"id": scalars})
events = st.fixed_dictionaries(
    {"t": st.integers(1, 99), "op": st.sampled_from(["c", 1, True]) | trees},
    optional={"a": ids | ids.map(json.dumps) | trees, "a.id": scalars, "b": trees, "x": trees},
)
documents = st.fixed_dictionaries(
    {"r": st.fixed_dictionaries({"x": trees, "items": st.lists(events, max_size=4)})},
    optional={"device": scalars, "x": trees},
)
records = st.builds(
    lambda document, ascii, indent: json.dumps(
        document, ensure_ascii=ascii, indent=indent
    ).encode(),
    documents,
    st.booleans(),
    st.sampled_from([None, 1]),
)


def first_id(event):
    inner = event.get("a")
    while isinstance(inner, str):
        try:
            inner = json.loads(inner)
        except ValueError:
            break
    return inner["id"] if isinstance(inner, dict) and "id" in inner else event.get("a.id")


def expected(value):
    """For each element its actor, or "filtered" or "rejected" in a tuple."""
    document = json.loads(value)
    for event in document["r"]["items"] or [{}]:
        candidates = first_id(event), event.get("b"), document.get("device")
        actor = next((own for own in candidates if own is not None and own != ""), None)
        if json.dumps(event.get("op")) not in ('"c"', "1", '"1"', "true"):
            yield ("filtered",)
        elif type(actor) not in (str, int, float):
            yield ("rejected",)
        else:
            yield str(int(actor)) if actor == 1e16 else str(actor)


@quick
@given(st.lists(records, max_size=4))
def test_arrays_fallbacks_strings_and_filters_give_what_a_parser_would(values):
    outcomes, decoded = [own for value in values for own in expected(value)], decode(values, CONFIG)
    assert decoded.events.actor.to_list() == [own for own in outcomes if isinstance(own, str)]
    assert decoded.filtered == outcomes.count(("filtered",))
    assert len(decoded.rejections) == outcomes.count(("rejected",))


SPLINTERS = [b"", *(bytes([byte]) for byte in b'{}[]",:\\ 0\0\xff')]


@quick
@given(records, st.data())
def test_a_damaged_array_gives_a_parsers_events_or_else_a_rejection(value, data):
    at, lost = data.draw(st.integers(1, len(value))), data.draw(st.integers(0, 1))
    damaged = value[:at] + data.draw(st.sampled_from(SPLINTERS)) + value[at + lost :]
    decoded = decode([value, damaged, value], CONFIG)
    whole = decode([value], CONFIG).events.actor.to_list()
    for row in (0, 2):
        assert decoded.events.actor[decoded.rows == row].to_list() == whole
    try:
        respelled = json.dumps(json.loads(damaged.decode())).encode()
    except ValueError:
        assert any(rejection.index == 1 for rejection in decoded.rejections)
    else:
        parsed = decode([b"\xef\xbb\xbf" + respelled], CONFIG).events
        assert decoded.events.time[decoded.rows == 1].tolist() == parsed.time.tolist()
