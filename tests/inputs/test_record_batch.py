"""Records as columns keep every part, also when some are chosen."""

import numpy as np

from ommhp.inputs.record_batch import RecordBatch
from tests.inputs.samples import record

RECORDS = [
    record(b"one", "a", key=b"k", headers=[("id", b"1"), ("other", b"x"), ("id", b"2")]),
    record(None, "b", key=b""),
    record(b"\0", "a", headers=[("id", None), ("idx", b"3")]),
]


def test_a_header_is_the_last_of_its_name_or_empty():
    named = RecordBatch.of(RECORDS).headers.named("id")
    assert [named[row] for row in range(len(named))] == [b"2", b"", b""]


def test_chosen_records_keep_their_parts_and_tell_null_from_empty():
    rows = [2, 1, 0, 2]
    chosen = RecordBatch.of(RECORDS).select(np.array(rows))
    for row, own in enumerate(RECORDS[place] for place in rows):
        assert chosen.topics[chosen.topic[row]] == own.topic()
        assert (chosen.keys.at(row), chosen.values.at(row)) == (own.key(), own.value())
        assert chosen.headers.of_record(row) == (own.headers() or [])
