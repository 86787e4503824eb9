"""Reproduces the paper's experiments, and writes the tables and plots of docs/paper.md.

python -m benchmarks.paper --data DIR
"""

import argparse
import os
from pathlib import Path

from benchmarks.paper import real, synthetic, timing, variants
from benchmarks.paper.page import data_folder, publish


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--data", type=data_folder(*real.FILES), help=f"holds {' and '.join(real.FILES)}"
    )
    options, tick = parser.parse_args(), os.environ.get("OMMHP_PEERS_PYTHON", "")
    if not Path(tick).is_file():
        parser.error("set OMMHP_PEERS_PYTHON to a Python that has tick, or run `make paper`")
    publish("paper", convergence=synthetic.convergence())
    publish("paper", sequences=synthetic.sequences())
    publish("paper", estimators=variants.estimators())
    publish("paper", decays=variants.decays())
    publish("paper", binned=variants.binned())
    publish("paper", timing=timing.run_times())
    if options.data:
        publish("paper", mathoverflow=real.mathoverflow(options.data))
        publish("paper", mooc=real.mooc(options.data))
    else:
        print("\nWithout --data, the tables for MathOverflow and the MOOC stay as they were.")


if __name__ == "__main__":
    main()
