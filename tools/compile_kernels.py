"""Fill numba's cache by replaying a small stream, so that later processes start at once."""

import subprocess
import sys
import tempfile


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for call in ("simulate shop --out .", "replay events.csv --config config.yaml --out out"):
            command = [sys.executable, "-m", "ommhp", *call.split()]
            subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)


if __name__ == "__main__":
    main()
