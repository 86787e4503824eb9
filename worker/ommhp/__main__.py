"""Run the command line as `python -m ommhp`."""

from ommhp.cli import main

main()
