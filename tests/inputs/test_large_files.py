"""Several files, folders, and more events than are kept in memory."""

import gzip
import json
import random
import tracemalloc

import pytest

from ommhp.config import Config
from ommhp.config.reading.file import parse_config
from ommhp.errors import UsageError
from ommhp.inputs.files import delimited, json_text, rejects, spool
from ommhp.inputs.files.read import read_files
from ommhp.inputs.files.sampling import sample_actors
from ommhp.inputs.inference import survey
from tests.inputs.samples import T0, rows, whole

EVENTS = [(f"u{n * 7 % 100}", f"t{n % 3}", T0 + n // 2 * 1000) for n in range(20_000)]


def as_csv(events):
    return "actor,type,time\n" + "".join(f"{a},{k},{t}\n" for a, k, t in events)


@pytest.fixture(autouse=True)
def little_memory(monkeypatch):
    monkeypatch.setattr(spool, "RUN_BYTES", 100_000)
    monkeypatch.setattr(spool, "_SORT_BYTES", 200_000)
    monkeypatch.setattr(spool, "_PAGE_EVENTS", 100)
    monkeypatch.setattr(spool, "_BATCH_EVENTS", 1000)
    monkeypatch.setattr(delimited, "_BLOCK_CHARACTERS", 20_000)
    monkeypatch.setattr(json_text, "BLOCK_BYTES", 20_000)
    monkeypatch.setattr(rejects, "_KEPT", 10)


@pytest.mark.parametrize("order", ["sorted", "shuffled", "by actor", "reversed", "nearly sorted"])
def test_a_file_in_any_order_is_given_in_time_order_with_its_lines(tmp_path, order):
    events = {
        "sorted": EVENTS, "reversed": EVENTS[::-1], "by actor": sorted(EVENTS),
        "shuffled": random.Random(0).sample(EVENTS, len(EVENTS)),
        "nearly sorted": sorted(EVENTS, key=lambda event: event[2] + int(event[0][1:]) * 1000),
    }[order]  # fmt: skip
    (path := tmp_path / "events.csv").write_text(as_csv(events))
    files = read_files([path], Config())
    found, lines = whole(files)
    assert found.time.tolist() == [time for _, _, time in EVENTS]
    assert rows(found) == [events[line - 2] for line in lines.tolist()]
    assert sorted(lines.tolist()) == list(range(2, len(EVENTS) + 2))
    assert max(len(batch.events) for batch in files.batches()) < 3000
    assert rows(whole(read_files([path], Config(), as_arrived=True)).events) == events


def test_sorting_on_disk_keeps_every_column_and_byte(tmp_path):
    records = [
        {"actor": f"é\0{n % 7}\0", "target": f"0{n}", "time": T0 + n, "n": 1 + n % 3, "id": n % 50}
        for n in range(10_000)
    ]
    shuffled = random.Random(0).sample(records, len(records))
    (path := tmp_path / "events.jsonl").write_text("".join(json.dumps(r) + "\n" for r in shuffled))
    settings = "input: {fields: {count: n}, dedupe: {field: [id, n]}}\nmodel: {network: true}"
    events = whole(read_files([path], parse_config(settings))).events
    columns = events.actor.to_list(), events.target.to_list(), events.count.tolist()
    assert list(zip(*columns, strict=True)) == [(r["actor"], r["target"], r["n"]) for r in records]
    ids = events.id.hashes()
    assert len(set(ids)) == 150 and (ids[:-150] == ids[150:]).all()


def test_a_folder_is_its_files_of_events_merged(tmp_path):
    (tmp_path / "day=1").mkdir()
    (tmp_path / "day=1" / "part-10.csv.gz").write_bytes(gzip.compress(as_csv(EVENTS[::2]).encode()))
    (tmp_path / "day=1" / "part-2").write_text(as_csv(EVENTS[1::2]) + "a,b,soon\n")
    for name in ("_SUCCESS", ".part.crc", "config.yaml", "README.txt"):
        (tmp_path / name).write_text("no events")
    files = read_files([tmp_path], Config())
    assert sorted(rows(whole(files).events)) == sorted(EVENTS)
    assert [path.name for path in files.tables] == ["part-2", "part-10.csv.gz"]
    assert f"line 10002 of {tmp_path}/day=1/part-2" in files.rejects.summary()[0]
    assert "'README.txt', 'config.yaml'" in files.notes[0]


def test_a_folder_with_no_events_says_so(tmp_path):
    with pytest.raises(UsageError, match="holds no CSV"):
        read_files([tmp_path], Config())


def test_a_date_in_a_later_file_settles_day_and_month_for_all(tmp_path):
    for name, date in (("a.csv", "03/04/2025"), ("b.csv", "04/13/2025")):
        (tmp_path / name).write_text(as_csv([("u", "view", date)]))
    assert read_files([tmp_path], Config()).config.input.date_order == "mdy"


def test_every_rejected_row_is_listed_however_many_they_are(tmp_path):
    (path := tmp_path / "events.csv").write_text(as_csv(EVENTS[:50] + [("a", "b", "soon")] * 35))
    found = read_files([path], Config()).rejects
    assert [row.line for batch in found.batches() for row in batch] == list(range(52, 87))


def test_four_times_the_events_take_hardly_more_memory(tmp_path):
    peaks = []
    for copies in (1, 2, 8):  # the first loads the kernels
        events = [(a, k, t + 10**8 * copy) for copy in range(copies) for a, k, t in EVENTS]
        (path := tmp_path / "events.csv").write_text(as_csv(events))
        tracemalloc.start()
        count = sum(len(batch.events) for batch in read_files([path], Config()).batches())
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert count == len(events)
    assert peaks[2] < 1.25 * peaks[1]


def test_init_looks_at_a_share_of_the_actors_and_counts_all_the_events(tmp_path, monkeypatch):
    (path := tmp_path / "events.csv").write_text(as_csv(EVENTS))
    full = survey.survey_files([path], {})
    monkeypatch.setattr(survey, "MOST_EVENTS", 5000)
    part = survey.survey_files([path], {})
    assert len(part.events) < 8000 and len(part.events) % 200 == 0
    assert (part.types, part.window) == (full.types, full.window)


def test_a_sample_has_whole_actors_and_none_of_their_duplicates(tmp_path):
    (path := tmp_path / "events.csv").write_text(as_csv(EVENTS + EVENTS[:5000]))
    config = parse_config("input: {dedupe: {}}")
    sample = rows(sample_actors(read_files([path], config), 5000, config))
    chosen = {actor for actor, _, _ in sample}
    assert 5 < len(chosen) < 40
    assert sorted(sample) == sorted(event for event in EVENTS if event[0] in chosen)
