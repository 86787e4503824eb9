import pytest

from ommhp.config.reading.reader import read_setting
from ommhp.config.reading.tree import parse_yaml
from ommhp.config.section import Duration, Section
from ommhp.errors import UsageError


class Retry(Section, frozen=True):
    after: Duration


class Sample(Section, frozen=True):
    one_or_more: str | tuple[str, ...] = "a"
    retry: Retry | None = None
    lists: dict[str, tuple[str, ...]] | None = None


def read(text):
    return read_setting(parse_yaml(text), Sample)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("one_or_more: 007", Sample(one_or_more="007")),
        ("one_or_more: [no, 1]", Sample(one_or_more=("no", "1"))),
        ("retry: null", Sample()),
        ("retry: {after: 2m}", Sample(retry=Retry(after=120))),
        ("lists: {a: [1, true], b: x}", Sample(lists={"a": ("1", "true"), "b": ("x",)})),
    ],
)
def test_unions_optional_sections_and_mappings_are_read_by_their_types(text, expected):
    assert read(text) == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("retry: {after: soon}", "retry.after must be a duration"),
        ("retry: {}", "retry: .* `after`"),
        ("lists: {a: [[1]]}", "each of lists.a must be text"),
    ],
)
def test_a_nested_mistake_is_named(text, expected):
    with pytest.raises(UsageError, match=expected):
        read(text)
