from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer


class Name(StrEnum):
    PAPER_2 = "paper-2"
    PAPER_3 = "paper-3"
    MATCHED_RATES = "matched-rates"
    SHOP = "shop"
    NETWORK = "network"


def command(
    scenario: Annotated[Name, typer.Argument(help="What to simulate.")] = Name.SHOP,
    out: Annotated[Path, typer.Option(help="The folder to write to.")] = Path("out/simulated"),
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same events.")] = 0,
    start: Annotated[
        float, typer.Option(min=0, max=4e9, help="The Unix time at which the stream begins.")
    ] = 1_735_689_600.0,
) -> None:
    """Write simulated events, their true labels and a config."""
    from ommhp.simulation import network, scenarios
    from ommhp.simulation.files import write_stream
    from ommhp.simulation.process import simulate

    chosen = {
        Name.PAPER_2: scenarios.paper(clusters=2),
        Name.PAPER_3: scenarios.paper(clusters=3),
        Name.MATCHED_RATES: scenarios.matched_rates(duration=300),
        Name.SHOP: scenarios.shop(),
        Name.NETWORK: network.communities(duration=7200, starts=120),
    }[scenario]
    stream = (network.simulate_network if scenario is Name.NETWORK else simulate)(chosen, seed)
    write_stream(stream, start, out)
    print(f"Wrote {len(stream.time):,} events to {out / 'events.csv'}, with their true clusters")
    print(f"in {out / 'labels.csv'} and a config in {out / 'config.yaml'}.")
