from contextlib import closing

from ommhp.config.reading.file import load_config
from ommhp.state.pipeline import Pipeline
from ommhp.state.storage.checkpoints import Checkpoints, folder_of
from ommhp.state.storage.entries import Backlog, Checkpoint, Commit
from ommhp.state.storage.envelope import wrap
from tests.cli.calls import ommhp
from tests.kafka.rig import Rig
from tests.kafka.streams import stream
from tests.report.pages import Page


def report(config):
    ommhp("report", "--config", config, "--out", page := config.with_suffix(".html"))
    return Page(page.read_text(encoding="utf-8"))


def test_a_workers_report_has_the_history_of_its_topic_or_says_why_not(kafka, tmp_path):
    with closing(Rig(kafka, tmp_path, partitions=2)) as rig:
        rig.send(events := stream())
        messages = rig.finish()
        rig.producer.produce(rig.output, b"another program's record")
        rig.producer.flush(30)
        whole = report(rig.config_file())
        partial = report(rig.config_file({"output": {"topic": f"{rig.name}.absent"}}))
    births = sum(message.get("change") == "born" for message in messages)
    assert whole.text.count("was found, with") == births > 0
    assert len(whole.of_class("size")) == births
    assert "could not be read" in partial.text and "Moves" not in partial.text
    for page in (whole, partial):
        assert f"{len(events):,} events" in page.text and page.of_class("curve")
    assert whole.texts("card") == partial.texts("card")


def test_a_worker_that_is_warming_up_has_a_report_that_says_so(tmp_path):
    (config := tmp_path / "config.yaml").write_text(f"checkpoint: {{dir: '{tmp_path}'}}")
    settings = load_config(config)
    checkpoints = Checkpoints(folder_of(settings), "main")
    checkpoint = Checkpoint(Commit(b"", 0, Backlog()), 0, 0.0, Pipeline.start(settings))
    checkpoints.publish(checkpoints.draft(wrap(checkpoint)))
    assert "Still warming up" in report(config).text
