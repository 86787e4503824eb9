from contextlib import ExitStack, closing

import pytest

from tests.kafka.rig import Rig
from tests.kafka.streams import stream


@pytest.fixture
def make_rig(tmp_path):
    with ExitStack() as rigs:
        yield lambda address, **options: rigs.enter_context(
            closing(Rig(address, tmp_path, **options))
        )


@pytest.fixture
def rig(kafka, make_rig):
    return make_rig(kafka)


@pytest.fixture(scope="session")
def events():
    return stream()
