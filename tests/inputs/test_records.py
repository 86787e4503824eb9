import json
from datetime import UTC, datetime, timedelta, timezone

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ommhp.inputs.fields.cells import Packed
from ommhp.inputs.fields.json_scan import Scanner
from tests.inputs.samples import GOOD, T0, decode, reasons, record, rows

quick = settings(max_examples=150, derandomize=True, deadline=None, database=None)


def with_time(text):
    return b'{"actor": "u1", "type": "view", "time": %s}' % text.encode()


@pytest.mark.parametrize(
    ("value", "reason"),
    [
        (None, "empty"),
        (b"", "empty"),
        (b'{"actor": "u1", ', "malformed"),
        (b'{"actor": "u\xff", "type": "view", "time": 1}', "malformed"),
        (json.dumps(GOOD).encode() * 2, "malformed"),
        (json.dumps(GOOD).encode() + b"\0", "malformed"),
        (b"17", "malformed"),
        ({"actor": "u1", "time": 1}, "missing_field"),
        (GOOD | {"actor": None}, "missing_field"),
        (GOOD | {"actor": ""}, "missing_field"),
        (GOOD | {"actor": True}, "bad_field"),
        (GOOD | {"actor": {"id": 1}}, "bad_field"),
        (GOOD | {"actor": "\ud800"}, "bad_field"),
        (GOOD | {"actor": "ommhp/cluster/2"}, "bad_field"),
        (with_time("NaN"), "bad_time"),
        (with_time('"inf"'), "bad_time"),
        (with_time("1e400"), "bad_time"),
        (with_time("9" * 5000), "bad_time"),
        (GOOD | {"time": "2025-02-29T00:00:00Z"}, "bad_time"),
        (GOOD | {"time": "9999-12-31"}, "bad_time"),
        (GOOD | {"time": "yesterday"}, "bad_time"),
        (GOOD | {"actor": "x" * 1025}, "too_long"),
        (GOOD | {"actor": "é" * 100_000}, "too_long"),
        (GOOD | {"type": "x" * 1025}, "too_long"),
        (GOOD | {"note": "x" * 1_000_000}, "too_large"),
        (with_time('1, "x": ' + "[" * 64 + "]" * 64), "too_deep"),
        (b"[" * 100_000, "too_deep"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_bad_record_alone_is_rejected_with_its_reason(value, reason):
    decoded = decode([GOOD, value, GOOD | {"actor": "u2"}])
    assert reasons(decoded) == {1: reason}
    assert rows(decoded.events) == [("u1", "view", T0), ("u2", "view", T0)]
    assert decoded.rows.tolist() == [0, 2]
    assert len(decoded.rejections[0].detail) < 300


def test_records_that_are_valid_only_when_joined_are_rejected():
    halves = [b'{"actor": "u1", "type": "view"', b', "time": 1}', b'{"actor": "', b'"}']
    assert reasons(decode(halves)) == dict.fromkeys(range(4), "malformed")


def test_ids_are_kept_exactly_and_a_number_is_its_digits():
    ids = [17, "17", 17.0, "007", "顧客", 'a"b\\\0', 2**64 - 1, "=1+1"]
    expected = ["17", "17", "17", "007", "顧客", 'a"b\\\0', "18446744073709551615", "=1+1"]
    assert decode([GOOD | {"actor": each} for each in ids]).events.actor.to_list() == expected


def test_layout_and_extra_fields_do_not_matter():
    values = [
        json.dumps(GOOD, indent=2).encode(),
        json.dumps(GOOD).encode("utf-8-sig"),
        {"x": {"actor": "no", "y": [1, {"time": None}]}, **GOOD, "z": float("nan")},
        with_time('1700000000, "x": ' + "[" * 63 + "]" * 63),
    ]
    assert rows(decode(values).events) == [("u1", "view", T0)] * 4


@pytest.mark.parametrize(
    "time",
    [
        "1700000000.25", "1700000000250", "1700000000250000", "1700000000250000000",
        "1700000000249999999", "1.70000000025e9", '"1700000000.25"', '" 1700000000250 "',
        '"2023-11-14T22:13:20.25Z"', '"2023-11-14 22:13:20,250"', '"2023-11-14t22:13:20.25z"',
        '"2023-11-15T03:43:20.250000000+05:30"', '"2023-11-14T17:13:20.25-0500"',
        '"2023-11-14 23:13:20.25+01"', '"2023-11-14 22:13:20.25 UTC"', '"20231114T221320.25Z"',
        '"2023-11-14T23:13:20.25+01:00[Europe/Paris]"', '"2023/11/14 10:13:20.25 PM"',
        '"Tue, 14 Nov 2023 22:13:20.25 GMT"', '"14/Nov/2023:22:13:20.25 +0000"',
        '"14.11.2023 22:13:20.25"', '"November 14, 2023 at 10:13:20.25 p.m."',
    ],
)  # fmt: skip
def test_every_spelling_of_a_time_is_the_same_instant(time):
    assert decode([with_time(time)]).events.time.tolist() == [T0 + 250_000]


@quick
@given(st.datetimes(datetime(1701, 1, 1), datetime(2249, 1, 1)), st.integers(-1439, 1439))
def test_iso_times_agree_with_the_standard_library(moment, minutes):
    moment = moment.replace(tzinfo=timezone(timedelta(minutes=minutes)))
    expected = (moment - datetime(1970, 1, 1, tzinfo=UTC)) // timedelta(microseconds=1)
    assert decode([GOOD | {"time": moment.isoformat()}]).events.time.tolist() == [expected]


@pytest.mark.parametrize(("unit", "scale"), [("s", 10**6), ("ms", 1000), ("us", 1), ("ns", 0.001)])
def test_a_stated_unit_overrides_the_size_of_a_number(unit, scale):
    decoded = decode(
        [GOOD | {"time": 5000}, GOOD | {"time": -5000}], f"input: {{time_unit: {unit}}}"
    )
    assert decoded.events.time.tolist() == [5000 * scale, -5000 * scale]


def test_a_time_with_no_zone_is_in_the_configured_one():
    local = ["2025-01-15 13:00:00", "2025-07-15 14:00", "2025-10-26T02:30:00", "2025-01-15T12:00Z"]
    utc = ["2025-01-15T12:00Z", "2025-07-15T12:00Z", "2025-10-26T00:30Z", "2025-01-15T12:00Z"]
    decoded = decode([GOOD | {"time": time} for time in local], "input: {timezone: Europe/Paris}")
    assert decoded.events.time.tolist() == [
        datetime.fromisoformat(t).timestamp() * 1e6 for t in utc
    ]


def test_day_and_month_are_never_guessed_in_a_stream():
    value = GOOD | {"time": "03/04/2025"}
    assert "input.date_order" in decode([value]).rejections[0].detail
    for order, day in (("dmy", datetime(2025, 4, 3)), ("mdy", datetime(2025, 3, 4))):
        time = decode([value], f"input: {{date_order: {order}}}").events.time[0]
        assert time == day.replace(tzinfo=UTC).timestamp() * 1e6


def test_a_path_reaches_nested_fields_dotted_keys_and_array_items():
    values = [{"a": {"b": {"0": "u1"}}}, {"a.b": {"0": "u2"}}, {"a": {"b": ["u3"]}}]
    decoded = decode([GOOD | value for value in values], "input: {fields: {actor: a.b.0}}")
    assert decoded.events.actor.to_list() == ["u1", "u2", "u3"]


def test_fields_can_come_from_the_key_the_topic_and_the_timestamp():
    keys = [b"u1", None, b"\xff", b"u2"]
    records = [record(None, key=key, timestamp=(1, T0 // 1000)) for key in keys]
    records.append(record(None, key=b"u3", timestamp=(0, -1)))
    decoded = decode(records, "input: {fields: {actor: $key, type: $topic, time: $timestamp}}")
    assert rows(decoded.events) == [("u1", "events", T0), ("u2", "events", T0)]
    assert reasons(decoded) == {1: "missing_field", 2: "bad_field", 4: "bad_time"}


def test_each_topic_has_its_own_mapping_and_the_batch_keeps_its_order():
    config = "input: {topics: [events, b], fields_by_topic: {b: {actor: $key.id, count: n}}}"
    other = record(GOOD | {"n": 3}, "b", key=b'{"id": 7}')
    decoded = decode([other, GOOD, record(b"{", "b", key=b"{}"), b"", other], config)
    assert rows(decoded.events) == [
        ("7", "view", T0, 3),
        ("u1", "view", T0, 1),
        ("7", "view", T0, 3),
    ]
    assert decoded.rows.tolist() == [0, 1, 4]
    assert list(reasons(decoded)) == [2, 3]
    assert rows(decode([GOOD], config).events) == [("u1", "view", T0, 1)]
    assert rows(decode([], config).events) == []


def test_a_count_is_a_positive_whole_number():
    counts = [2, "3", 4.0, 0, -1, 1.5, "many", 1e30, "1970-01-01T00:00:05Z", "1970-01-02"]
    decoded = decode([GOOD | {"n": n} for n in counts], "input: {fields: {count: n}}")
    assert decoded.events.count.tolist() == [2, 3, 4]
    assert set(reasons(decoded).values()) == {"bad_field"}


def test_a_network_needs_a_target_but_no_type():
    values = [{"actor": 1, "target": 2, "time": 0}, GOOD | {"target": "u2"}, GOOD]
    decoded = decode(values, "model: {network: true, clusters: 2}")
    assert rows(decoded.events) == [("1", "event", 0, "2"), ("u1", "view", T0, "u2")]
    assert reasons(decoded) == {2: "missing_field"}


def test_an_unlisted_type_is_rejected_unless_other_is_listed():
    values = [GOOD, GOOD | {"type": "buy"}]
    assert reasons(decode(values, "model: {types: [view]}")) == {1: "unknown_type"}
    assert decode(values, "model: {types: [view, other]}").events.type.to_list() == ["view", "buy"]


def test_a_type_is_the_same_however_its_accents_are_stored():
    values = [GOOD | {"type": "caf\xe9"}, GOOD | {"type": "cafe\u0301"}]
    assert decode(values, "model: {types: [cafe\u0301]}").events.type.to_list() == ["caf\xe9"] * 2


def test_ordinary_records_take_the_fast_path():
    values = [GOOD, GOOD | {"actor": 17, "type": "é"}, GOOD | {"x": [True, None, {"y": -1e-7}, []]}]
    scanner = Scanner(list(GOOD), nesting=64)
    encoded = [
        json.dumps(value, indent=indent).encode() for value in values for indent in (None, 1)
    ]
    assert scanner.scan(Packed.of(encoded))[1].all()


keys = st.sampled_from(["a", "id", "type", "time", "a.id", "target", "é", ""])
scalars = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4)
trees = st.recursive(
    scalars, lambda inner: st.lists(inner, max_size=2) | st.dictionaries(keys, inner, max_size=2),
    max_leaves=5,
)  # fmt: skip
ids = st.integers(0, 99) | st.text(st.characters(), min_size=1, max_size=3) | st.just(2.0)
events = st.fixed_dictionaries(
    {"a": st.fixed_dictionaries({"id": ids}), "time": st.floats(0, 2e9), "target": ids},
    optional={"type": ids},
)
SPLINTERS = [b"", *(bytes([byte]) for byte in b'{}[]",:\\ 0.e-u\0\n\xff'), b'"time":1,', b"true"]


@st.composite
def damaged_records(draw):
    document = draw(events) | draw(st.dictionaries(keys, trees, max_size=1))
    text = json.dumps(document, ensure_ascii=draw(st.booleans()))
    value = text.encode(errors="surrogatepass")
    if draw(st.booleans()):
        at = draw(st.integers(1, len(value)))  # a NUL at 0 would be a registry frame
        value = (
            value[:at] + draw(st.sampled_from(SPLINTERS)) + value[at + draw(st.integers(0, 1)) :]
        )
    return value


@quick
@given(st.lists(damaged_records(), max_size=6))
def test_the_fast_and_the_careful_path_agree(values):
    config = (
        "input: {fields: {actor: a.id}}\nmodel: {network: on, clusters: 2}\nlimits: {nesting: 3}"
    )
    fast = decode(values, config)
    careful = decode([b"\xef\xbb\xbf" + value for value in values], config)  # the scanner doubts it
    assert rows(fast.events) == rows(careful.events)
    assert fast.rejections == careful.rejections


def test_a_record_is_read_the_same_after_one_that_is_nearly_like_it():
    model = b'{"x": [1.5, {"y": null}], "actor": "ann \\"the first\\"", "type": "buy", "time": 17}'
    values = [
        value
        for at in range(1, len(model) + 1)
        for splinter in SPLINTERS
        for lost in (0, 1)
        for value in (model, model[:at] + splinter + model[at + lost :])
    ]
    fast, careful = decode(values), decode([b"\xef\xbb\xbf" + value for value in values])
    assert len(values) / 2 < len(fast.events) < len(values)
    assert rows(fast.events) == rows(careful.events)
    assert fast.rejections == careful.rejections


@pytest.mark.parametrize("values", [251, 252, 253, 1000])
def test_records_with_many_values_are_read(values):
    documents = [{"x": [0] * values} | GOOD | {"actor": actor} for actor in ("ann", "bob")]
    assert decode(documents).events.actor.to_list() == ["ann", "bob"]


@quick
@given(st.lists(st.tuples(st.none() | st.binary(), st.none() | st.binary()), max_size=5))
def test_any_bytes_end_as_an_event_or_a_rejection(pairs):
    records = [record(value, key=key) for key, value in pairs]
    decoded = decode(records, "input: {fields: {actor: $key}}")
    assert sorted([*decoded.rows.tolist(), *reasons(decoded)]) == list(range(len(pairs)))
