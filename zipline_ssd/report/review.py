"""What the terminal, the page and the files all say of a run, worked out once."""

from typing import NamedTuple

from zipline_ssd.report.attribution import Attribution, attribute
from zipline_ssd.report.caveats import caveats
from zipline_ssd.report.run import Positions, Run, read_positions
from zipline_ssd.report.sectors import Sector, read_sectors
from zipline_ssd.strategy.ranking import Cause


class Review(NamedTuple):
    run: Run
    holdings: Positions
    sectors: list[Sector]
    causes: list[Cause]
    attribution: Attribution


def review_of(run: Run) -> Review:
    holdings = read_positions(run)
    sectors = read_sectors(run, holdings)
    return Review(run, holdings, sectors, caveats(run, holdings), attribute(run, holdings, sectors))
