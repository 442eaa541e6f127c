"""``zipline-ssd fetch``: today's S&P 500, as a data folder."""

from pathlib import Path

import click

from zipline_ssd.cli.console import read_data, say, warn
from zipline_ssd.text import for_shell, visible


@click.command()
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@click.option(
    "--start",
    metavar="DATE",
    help="The first day, such as 2015-01-01.  [default: seven years ago, or the folder's own]",
)
def fetch(folder: Path, start: str | None) -> None:
    """Make or update a data folder with the S&P 500, up to the last close.

    Prices are Yahoo's, and for personal use only. Run it again to update the folder, or to go on
    after an interruption: nothing is lost. Free data lacks delisted stocks, which flatters a
    backtest.

    \b
    Example:
      zipline-ssd fetch sp500
      zipline-ssd trades --data sp500 --cash 100000 --max-holdings 40
    """
    from zipline_ssd.data.sources.current.update import as_lines, update_folder

    try:
        lines = as_lines(update_folder(folder, start))
    except KeyboardInterrupt:
        say("Stopped. Run the same command to go on from here.")
        raise
    for line in lines:
        say(line)
    for finding in read_data(folder).source.findings:
        if finding.code == "about-this-data":
            warn(finding.text)
    data = for_shell(folder)
    click.echo(visible(f"Next: zipline-ssd trades --data {data} --cash 100000 --max-holdings 40"))
