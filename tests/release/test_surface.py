"""All that a release offered is still there. Additions pass; removals and changes fail."""

import json
from pathlib import Path

import pytest

from ommhp.config import Config
from ommhp.config.reading.reader import read_setting
from tests.release import surface

RELEASES = {
    path.stem: json.loads(path.read_bytes()) for path in Path(__file__).parent.glob("*.json")
}

pytestmark = pytest.mark.parametrize("release", sorted(RELEASES))


@pytest.mark.parametrize("part", surface.PARTS)
def test_every_fact_of_a_release_still_holds(release, part):
    then, now = RELEASES[release][part.__name__], dict(part())
    for name in filter(lambda name: name.endswith(" requires"), then.keys() & now.keys()):
        now[name] = max(now[name], then[name])  # to require less breaks no program
    assert then and {name: now.get(name, "gone") for name in then} == then


def test_every_config_key_takes_what_it_took(release):
    for key, values in RELEASES[release]["config_values"].items():
        for tree in values:
            for name in reversed(key.split(".")):
                tree = {name: tree}
            assert isinstance(read_setting(tree, Config), Config)
