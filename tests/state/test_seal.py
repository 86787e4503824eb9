import zlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec import Struct

from ommhp.errors import OmmhpError
from ommhp.state.seal import VERSION, Damaged, seal, unseal
from ommhp.state.stored import Checkpoint


class Thing(Struct):
    name: str
    table: np.ndarray


SEALED = b"".join(seal(Thing("δ", np.arange(6, dtype=np.float32).reshape(2, 3))))


def resealed(body):
    return body + zlib.crc32(body).to_bytes(4, "little")


def test_what_was_sealed_comes_back_and_can_be_changed():
    thing = unseal(SEALED, Thing)
    assert (thing.name, thing.table.tolist()) == ("δ", [[0, 1, 2], [3, 4, 5]])
    assert thing.table.dtype == np.float32 and thing.table.flags.writeable


def test_every_truncation_and_every_flipped_bit_is_found():
    spoiled = [SEALED[:length] for length in range(len(SEALED))]
    for bit in range(8 * len(SEALED)):
        spoiled.append((int.from_bytes(SEALED) ^ 1 << bit).to_bytes(len(SEALED)))
    for data in spoiled:
        with pytest.raises(Damaged):
            unseal(data, Thing)


def test_a_newer_version_is_refused_rather_than_taken_for_damage():
    newer = resealed(SEALED[:5] + (VERSION + 1).to_bytes(2, "little") + SEALED[7:-4])
    with pytest.raises(OmmhpError, match=f"version {VERSION + 1}.*newer release"):
        unseal(newer, Thing)


@settings(derandomize=True, deadline=None, max_examples=500)
@given(st.integers(7, len(SEALED) - 5), st.binary(max_size=12), st.integers(0, 12))
def test_no_bytes_crash_the_reader_even_under_a_right_checksum(at, inserted, removed):
    data = resealed(SEALED[:at] + inserted + SEALED[:-4][at + removed :])
    with pytest.raises(Damaged):
        unseal(data, Checkpoint)
    try:
        assert isinstance(unseal(data, Thing), Thing)
    except Damaged as error:
        assert "something else" in str(error)
