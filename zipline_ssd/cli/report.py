"""``zipline-ssd report``: the tear sheet and tables of a saved run."""

from pathlib import Path
from typing import Any

import click

from zipline_ssd.text import visible


@click.command()
@click.argument("pickle", metavar="PERF", type=click.Path(path_type=Path))
@click.option(
    "--out",
    required=True,
    metavar="OUT",
    type=click.Path(path_type=Path),
    help="The folder to write to. An earlier report there is replaced; other files are kept.",
)
def report(pickle: Path, out: Path) -> None:
    """Write the tear sheet and CSV files of a saved zipline run.

    PERF is the pickle that `zipline run -o` saved for an algorithm with a Rebalancer. It must be
    your own: opening a pickle runs any code that its author put in it.

    \b
    Example:
      zipline-ssd report perf.pickle --out results
    """
    from zipline_ssd.safe_writing import check_writable

    pickle = pickle.expanduser()
    check_writable(out)
    click.echo(f"Opening {visible(pickle)}. A pickle can run code, so open only your own.")
    perf = _load(pickle)

    from zipline_ssd.report.run_files import write_report
    from zipline_ssd.report.terminal import print_statistics

    page = write_report(perf, out)
    print_statistics(perf)
    click.echo(f"Wrote {visible(page)}, and the CSV files beside it.")


def _load(path: Path) -> Any:
    import pandas as pd

    from zipline_ssd.errors import DataError

    remedy = "Give the file that `zipline run -o` wrote"
    if not path.is_file():
        raise DataError(f"There is no file {visible(path)}. {remedy}.")
    try:
        return pd.read_pickle(path)
    except Exception as error:  # Unpickling bytes that are no pickle can raise anything.
        raise DataError(
            f"{visible(path)} cannot be read as a pickle ({visible(error) or 'it ends early'}). "
            f"{remedy}, with the versions of zipline and pandas that are installed here."
        ) from error
