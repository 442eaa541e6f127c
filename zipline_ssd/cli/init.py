"""``zipline-ssd init``: set up for plain ``zipline`` commands."""

from pathlib import Path

import click

from zipline_ssd.cli import options


@click.command()
@click.argument("folder", metavar="DIR", type=options.PATH, default=".")
def init(folder: Path) -> None:
    """Copy the algorithm files to DIR, and register our bundles.

    It adds one import to zipline's extension.py, once, and never overwrites a file.

    \b
    Example:
      zipline-ssd init my-research
    """
    from zipline_ssd.plugin.starter import copy_algorithms, enable_extension

    for line in copy_algorithms(folder):
        click.echo(line)
    click.echo(enable_extension())
    click.echo(
        f"\nNext, in {folder.resolve()}:\n  zipline ingest -b ssd-sample\n"
        "  zipline run -f subset_ssd.py -b ssd-sample -s 2022-01-03 -e 2023-12-29 -o perf.pickle\n"
        "  zipline-ssd report perf.pickle --out results"
    )
