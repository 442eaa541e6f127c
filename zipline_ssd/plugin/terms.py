"""Our bundles' membership and sectors as Pipeline terms."""

from typing import Any, Self

import numpy as np
import pandas as pd
from zipline.pipeline import CustomClassifier, CustomFilter
from zipline.utils.api_support import get_algo_instance

from zipline_ssd.data.market import Market
from zipline_ssd.errors import DataError
from zipline_ssd.plugin.ingestions import ingestion_in_use, newest_ingestion, stored_market
from zipline_ssd.text import some_of


class IndexMember(CustomFilter):
    """Whether each stock is in the index on the day. Indices themselves never are.

    Parameters
    ----------
    sector
        If given, the stock must also be in this sector.
    bundle
        The bundle's name; needed only outside a running algorithm.
    """

    inputs = ()
    window_length = 1
    params = ("sector", "bundle")

    def __new__(cls, sector: str | None = None, bundle: str | None = None) -> Self:
        return super().__new__(cls, sector=sector, bundle=bundle)

    def compute(
        self,
        today: pd.Timestamp,
        assets: np.ndarray,
        out: np.ndarray,
        sector: str | None,
        bundle: str | None,
    ) -> None:
        market = _market(bundle)
        members = market.members.loc[today].to_numpy()
        if sector is not None:
            if sector not in (names := market.subsets.index):
                raise DataError(
                    f"The bundle has no sector {sector!r}. Use one of {some_of(names, 20)}."
                )
            pairs = market.sectors_on(today)
            in_sector = pairs["ticker"][pairs["sector"] == sector]
            members = members & market.prices.columns.isin(in_sector)
        out[:] = np.isin(assets, np.flatnonzero(members))


class Sector(CustomClassifier):
    """Each stock's sector on the day, as a position in ``names()``; -1 if it has none.

    Parameters
    ----------
    bundle
        The bundle's name; needed only outside a running algorithm.
    """

    inputs = ()
    window_length = 1
    dtype = np.dtype(np.int64)
    missing_value = -1
    params: Any = ("bundle",)  # On an instance, zipline makes it a dict of the values.

    def __new__(cls, bundle: str | None = None) -> Self:
        return super().__new__(cls, bundle=bundle)

    def names(self) -> list[str]:
        """The sectors' names, in the order of their codes."""
        return _market(self.params["bundle"]).subsets.index.tolist()

    def compute(
        self, today: pd.Timestamp, assets: np.ndarray, out: np.ndarray, bundle: str | None
    ) -> None:
        market = _market(bundle)
        pairs = market.sectors_on(today).drop_duplicates()
        repeated = pairs["ticker"][pairs["ticker"].duplicated()].unique()
        if len(repeated):
            raise DataError(
                f"A classifier gives a stock one label, and on {today:%Y-%m-%d} these are in "
                f"several sectors: {some_of(repeated)}. Use IndexMember(sector=...) for each."
            )
        sids = market.prices.columns.get_indexer(pairs["ticker"])
        codes = pd.Series(market.subsets.index.get_indexer(pairs["sector"]), sids)
        out[:] = codes.reindex(assets, fill_value=self.missing_value)


def _market(bundle: str | None) -> Market:
    if bundle is not None:
        return stored_market(newest_ingestion(bundle))
    if get_algo_instance() is None:
        raise DataError(
            "Outside a running algorithm, name the bundle: IndexMember(bundle='ssd-sample')."
        )
    return stored_market(ingestion_in_use(get_algo_instance()))
