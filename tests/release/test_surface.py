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

NEW_DEFAULTS = {"model.max_types": "auto"}
"""They apply to new pipelines alone, as tests/state/test_pipeline.py shows."""

pytestmark = pytest.mark.parametrize("release", sorted(RELEASES))


@pytest.mark.parametrize("part", surface.PARTS)
def test_every_fact_of_a_release_still_holds(release, part):
    then, now = RELEASES[release][part.__name__], dict(part())
    for name in filter(lambda name: name.endswith(" requires"), then.keys() & now.keys()):
        now[name] = max(now[name], then[name])  # to require less breaks no program
    then = then | {key: value for key, value in NEW_DEFAULTS.items() if key in then}
    assert then and {name: now.get(name, "gone") for name in then} == then


def test_every_config_key_takes_what_it_took(release):
    for key, values in RELEASES[release]["config_values"].items():
        for tree in values:
            for name in reversed(key.split(".")):
                tree = {name: tree}
            assert isinstance(read_setting(tree, Config), Config)
