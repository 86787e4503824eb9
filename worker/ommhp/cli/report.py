"""`ommhp report`"""

from pathlib import Path
from typing import Annotated

import typer

from ommhp.cli._files import OptionalConfig, progress_bar, tell, write_page


def command(
    folder: Annotated[
        Path | None,
        typer.Argument(help="A folder that `replay` wrote. Without one, the newest checkpoint."),
    ] = None,
    config: OptionalConfig = None,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The page to write.")] = Path(
        "out/report.html"
    ),
) -> None:
    """Explain the clusters in one HTML page."""
    from ommhp.config.reading.file import load_config
    from ommhp.report.findings import from_checkpoint, from_folder
    from ommhp.report.page import render

    with progress_bar("Reading"):
        findings = from_folder(folder) if folder else from_checkpoint(load_config(config))
    tell([findings.caveat] if findings.caveat else [])
    write_page(out, render(findings))
    print(f"The report is in {out}.")
