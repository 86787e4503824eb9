"""What the commands say before they do any work."""

import pytest
from typer.main import get_command

from ommhp import OmmhpError
from ommhp.cli import _lightgbm, build_app
from tests.cli.calls import ommhp, write_csv


def test_the_list_of_commands_cuts_no_sentence_short():
    listed = ommhp("--help").partition("Commands:")[2].strip().splitlines()
    assert len(listed) == len(get_command(build_app()).commands)
    assert [line for line in listed if line.endswith("...")] == []


def test_no_two_flags_of_a_command_have_the_same_help():
    for command in get_command(build_app()).commands.values():
        helps = [parameter.help for parameter in command.params]
        assert len(set(helps)) == len(helps), command.name


@pytest.fixture
def no_openmp(monkeypatch, tmp_path):
    def load(path):
        raise OSError("libgomp.so.1: cannot open shared object file")

    monkeypatch.setattr(_lightgbm, "CDLL", load)
    monkeypatch.setattr("ommhp.cli.run.stop_on_signals", lambda: None)  # they stay pytest's
    monkeypatch.chdir(tmp_path)
    write_csv(tmp_path / "events.csv", [("a", "view", 1_700_000_000 + n) for n in range(5)])
    (tmp_path / "c.yaml").write_text(
        "{profiles: {horizon: 1d}, kafka: {bootstrap.servers: '127.0.0.1:1'}}"
    )


@pytest.mark.parametrize(
    "call",
    [
        "demo",
        "evaluate events.csv",
        "replay events.csv --config c.yaml",
        "check --config c.yaml",
        "run --config c.yaml",
    ],
)
def test_a_command_that_forecasts_names_a_missing_openmp_library_at_once(no_openmp, call):
    with pytest.raises(OmmhpError, match=r"libgomp\.so\.1.*apt install libgomp1"):
        ommhp(*call.split())


def test_only_forecasts_need_the_openmp_library(no_openmp):
    assert "Applied 5 events" in ommhp("replay", "events.csv")
