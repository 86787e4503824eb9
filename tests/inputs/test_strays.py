import pytest

from ommhp.config import Config
from tests.cli.calls import write_csv
from tests.inputs.samples import read_events

START, YEAR = 1_700_000_000, 365 * 86400
ROWS = [(f"u{n % 10}", "view", START + n) for n in range(1000)]


def a_year_ahead(count):
    return [(f"u{n % 10}", "view", START + YEAR + n) for n in range(count)]


def read(rows, tmp_path):
    return read_events(write_csv(tmp_path / "events.csv", rows), Config())


@pytest.mark.parametrize("count", [2, 9])
def test_wild_times_scattered_through_a_log_are_not_sorted_into_a_real_gap(count, tmp_path):
    rows = list(ROWS)
    for n, row in enumerate(a_year_ahead(count)):
        rows.insert(100 * n, row)
    file = read(rows, tmp_path)
    assert [(row.line, row.reason) for row in file.rejected] == [
        (100 * n + 2, "wild_time") for n in range(count)
    ]
    assert len(file.events) == len(file.lines) == len(ROWS)


@pytest.mark.parametrize("arrange", [list, sorted, reversed])
def test_a_few_events_after_a_real_gap_are_kept_however_the_file_is_ordered(arrange, tmp_path):
    assert read(arrange(ROWS + a_year_ahead(3)), tmp_path).rejected == []


def test_a_newer_export_pasted_before_an_older_one_is_kept(tmp_path):
    assert read(a_year_ahead(9) + ROWS, tmp_path).rejected == []
