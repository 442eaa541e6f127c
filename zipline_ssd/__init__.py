"""Enhanced indexation by second-order stochastic dominance, for zipline-reloaded.

Names load on first use, so that importing the package imports neither zipline nor a solver.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from zipline_ssd.version import __version__ as __version__

if TYPE_CHECKING:
    from zipline_ssd.data.folder.assembly import make_market as make_market
    from zipline_ssd.data.folder.assembly import read_market as read_market
    from zipline_ssd.data.folder.prices import read_prices as read_prices
    from zipline_ssd.data.market import Market as Market
    from zipline_ssd.data.sources.sample import sample_market as sample_market
    from zipline_ssd.errors import DataError as DataError
    from zipline_ssd.errors import InfeasibleError as InfeasibleError
    from zipline_ssd.errors import SolverError as SolverError
    from zipline_ssd.errors import SsdError as SsdError
    from zipline_ssd.errors import SsdWarning as SsdWarning
    from zipline_ssd.model.limits import MaxActiveWeight as MaxActiveWeight
    from zipline_ssd.model.limits import MaxHoldings as MaxHoldings
    from zipline_ssd.model.limits import MaxTrackingError as MaxTrackingError
    from zipline_ssd.model.limits import MaxTurnover as MaxTurnover
    from zipline_ssd.model.limits import MaxWeight as MaxWeight
    from zipline_ssd.model.limits import MinPosition as MinPosition
    from zipline_ssd.model.solution import Solution as Solution
    from zipline_ssd.model.ssd import standard_ssd as standard_ssd
    from zipline_ssd.model.ssd import subset_ssd as subset_ssd
    from zipline_ssd.model.subsets import Subset as Subset
    from zipline_ssd.plugin.bundles import register_folder as register_folder
    from zipline_ssd.plugin.bundles import register_sample as register_sample
    from zipline_ssd.plugin.rebalancer import Rebalancer as Rebalancer
    from zipline_ssd.plugin.terms import IndexMember as IndexMember
    from zipline_ssd.plugin.terms import Sector as Sector
    from zipline_ssd.report.pyfolio_inputs import to_pyfolio as to_pyfolio
    from zipline_ssd.report.run_files import write_report as write_report
    from zipline_ssd.report.terminal import print_statistics as print_statistics
    from zipline_ssd.research.replay import replay as replay
    from zipline_ssd.research.sweep import sweep as sweep
    from zipline_ssd.strategy.settings import Settings as Settings
    from zipline_ssd.strategy.trades import trades as trades

_HOMES = {
    "DataError": "errors",
    "IndexMember": "plugin.terms",
    "InfeasibleError": "errors",
    "Market": "data.market",
    "MaxActiveWeight": "model.limits",
    "MaxHoldings": "model.limits",
    "MaxTrackingError": "model.limits",
    "MaxTurnover": "model.limits",
    "MaxWeight": "model.limits",
    "MinPosition": "model.limits",
    "Rebalancer": "plugin.rebalancer",
    "Sector": "plugin.terms",
    "Settings": "strategy.settings",
    "Solution": "model.solution",
    "SolverError": "errors",
    "SsdError": "errors",
    "SsdWarning": "errors",
    "Subset": "model.subsets",
    "make_market": "data.folder.assembly",
    "print_statistics": "report.terminal",
    "read_market": "data.folder.assembly",
    "read_prices": "data.folder.prices",
    "register_folder": "plugin.bundles",
    "register_sample": "plugin.bundles",
    "replay": "research.replay",
    "sample_market": "data.sources.sample",
    "standard_ssd": "model.ssd",
    "subset_ssd": "model.ssd",
    "sweep": "research.sweep",
    "to_pyfolio": "report.pyfolio_inputs",
    "trades": "strategy.trades",
    "write_report": "report.run_files",
}
__all__ = sorted(_HOMES)

if not TYPE_CHECKING:  # Type checkers would otherwise accept any misspelt name.

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
