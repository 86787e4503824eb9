"""All that a release's user docs show is still there, unless the changelog has the upgrade step."""

import json
from functools import cache
from pathlib import Path

import pytest

from tests.release import surface
from tests.release.manual import ROOT, Manual, announced_breaks
from tests.release.surface import is_taken

RELEASES = {
    path.stem: json.loads(path.read_bytes()) for path in Path(__file__).parent.glob("*.json")
}
CHANGELOG = (ROOT / "CHANGELOG.md").read_text(encoding="utf-8")
TABLE = "| Break | Upgrade step |\n|---|---|\n"

each_release = pytest.mark.parametrize("release", sorted(RELEASES))


@cache
def present(part):
    return dict(part())


def unannounced(then, now, changelog, release):
    """The release's facts that no longer hold and have no upgrade step, as they were and are."""
    announced = announced_breaks(changelog, release)
    return {
        fact: (value, now.get(fact, "gone"))
        for fact, value in then.items()
        if not still_holds(fact, value, now) and surface.name_of(fact) not in announced
    }


def still_holds(fact, value, now):
    if fact in now and fact.endswith(" requires"):
        return now[fact] <= value  # to require less breaks no program
    return fact in now and now[fact] == value


@each_release
@pytest.mark.parametrize("part", surface.PARTS)
def test_every_break_has_an_upgrade_step(release, part):
    then = RELEASES[release][part.__name__]
    assert then and unannounced(then, present(part), CHANGELOG, release) == {}


@each_release
def test_a_config_key_takes_what_it_took_or_has_an_upgrade_step(release):
    then = RELEASES[release]["config_values"]
    now = {key: [own for own in values if is_taken(key, own)] for key, values in then.items()}
    assert then and unannounced(then, now, CHANGELOG, release) == {}


@each_release
def test_a_released_fixture_is_never_rewritten(release):
    then = RELEASES[release]["fixtures"]
    assert then and then.items() <= present(surface.fixtures).items()


def test_a_real_break_fails_once_its_row_leaves_the_changelog():
    lines = CHANGELOG.splitlines(keepends=True)
    without = "".join(line for line in lines if not line.startswith("| `model.actor_ttl`"))
    then, now = RELEASES["1.1.0"]["config_defaults"], present(surface.config_defaults)
    assert unannounced(then, now, without, "1.1.0") == {"model.actor_ttl": ("90d", "auto")}


@pytest.mark.parametrize(
    ("changelog", "passes"),
    [
        (f"## Unreleased\n{TABLE}| `forget --wait`: it is gone. | Leave it out. |\n", True),
        (f"## 2.0.0\n{TABLE}| `a`, `ommhp forget --wait`: gone. | Drop it. |\n## 1.1.0\n", True),
        ("## Unreleased\n", False),
        ("## Unreleased\n- `forget --wait` is gone.\n", False),
        (f"## Unreleased\n{TABLE}| `forget --wait`: it is gone. | |\n", False),
        (f"## Unreleased\n{TABLE}| `forget`: it exits with 1. | Mind that. |\n", False),
        (f"## Unreleased\n{TABLE}| `a`: like `forget --wait`. | Use `forget --wait`. |\n", False),
        (f"## Unreleased\n## 1.1.0\n{TABLE}| `forget --wait`: it is gone. | Drop it. |\n", False),
    ],
)
def test_only_a_later_row_with_its_name_and_a_step_lets_a_break_through(changelog, passes):
    fact = "forget --wait defaults to"
    assert unannounced({fact: "120"}, {}, changelog, "1.1.0") == (
        {} if passes else {fact: ("120", "gone")}
    )


def test_a_value_that_a_key_refuses_is_noticed():
    assert is_taken("model.seasonality", "daily") and not is_taken("model.seasonality", "hourly")


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        ("replay --out", True),
        ("Drift.score", True),
        ("fit()", True),
        ("HawkesMixture(delta=)", True),
        ("replay --seed", False),
        ("send --out", False),
        ("Drift.changes", False),
        ("Ledger.whole", False),
    ],
)
def test_only_what_a_user_page_shows_as_code_is_frozen(name, shown):
    pages = {
        "files.md": "```sh\nommhp replay a.csv --out b\npython -m benchmarks --seed 1\n```",
        "messages.md": "A drift has a `score`, and lists its changes.",
        "analysis.md": "`HawkesMixture` has `fit(events)`, and takes `delta`.",
        "architecture.md": "`Ledger.whole`",
    }
    assert Manual(pages).shows(name) is shown
