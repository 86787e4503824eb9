"""The demo on a terminal."""

import textwrap
from datetime import UTC, datetime
from itertools import accumulate

from rich.console import Console

from ommhp.demo.stage import published
from ommhp.demo.story import Line, Story
from ommhp.errors import OmmhpError
from ommhp.outputs.messages import encode_message
from ommhp.simulation.process import simulate
from ommhp.simulation.scenarios import shop

OPENING = datetime(2025, 1, 1, 9, tzinfo=UTC).timestamp()
WIDTH = 100


def show() -> None:
    console = Console(markup=False, highlight=False, soft_wrap=True)
    scenario = shop()
    events = simulate(scenario, seed=0).events(OPENING)
    durations = [phase.duration for phase in scenario.phases[:-1]]
    story = Story(list(accumulate(durations, initial=OPENING)))
    console.print(
        f"Streaming {len(events):,} events of {len(scenario.actors)} simulated customers "
        "through an embedded Kafka broker and the worker.\n"
        "The first run compiles the numerical kernels. This is what a subscriber receives:"
    )
    with console.status("working"), published(events, scenario.delta) as messages:
        for message in messages:
            for line in story.tell(message):
                _print(console, line)
            if not story.untold:
                break
    if story.untold or story.move is None:
        raise OmmhpError(f"the demo ended without showing {' and '.join(story.untold)}")
    console.print("\nOn the topic each message is JSON. This was the move:")
    console.print(encode_message(story.move).decode())
    console.print("\nFor your own events, start with `ommhp init EVENTS.csv`.")


def _print(console: Console, line: Line) -> None:
    if line.is_heading:
        console.print(f"\n{line.time:%H:%M}  {line.text}", style="bold")
    else:
        start = f"  {line.time:%H:%M}  "
        console.print(
            textwrap.fill(
                line.text,
                min(console.width, WIDTH),
                initial_indent=start,
                subsequent_indent=" " * len(start),
            )
        )
