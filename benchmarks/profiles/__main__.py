"""Prints the tables of docs/profiles.md."""

import argparse
import os
from contextlib import ExitStack
from pathlib import Path

from benchmarks.harness import print_table
from benchmarks.profiles import cost, forecasts, surprise
from tools.broker import Broker


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.profiles", description=__doc__)
    parser.add_argument("table", choices=("forecasts", "surprise", "cost"))
    parser.add_argument("--data", type=Path, help="the folder of the real streams")
    parser.add_argument("--runs", type=int, default=2, help="seeds, or drains for each setting")
    options = parser.parse_args()
    if options.table == "forecasts":
        forecasts.report(options.data, range(options.runs))
    elif options.table == "surprise":
        surprise.report(options.data, range(options.runs))
    else:
        with ExitStack() as stack:
            address = os.environ.get("OMMHP_TEST_KAFKA") or stack.enter_context(Broker()).address
            header = ("Horizon", "By the clock", "By processor time")
            print_table(
                "The drain, of that without profiles", header, cost.rows(address, options.runs)
            )


if __name__ == "__main__":
    main()
