"""Why a run led or trailed its index: Brinson and Fachler's parts, linked over the days."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import nnls

from zipline_ssd.report.run import Run
from zipline_ssd.report.sectors import Sector
from zipline_ssd.report.statistics import daily_rates, growth_of
from zipline_ssd.text import number, percent

PARTS = ("allocation", "selection", "costs", "cash", "unexplained")
# Sessions on each side of a decision, over which the index's sector weights are fitted.
_FITTED = 63


@dataclass(frozen=True, eq=False)
class Attribution:
    """In value, where 1 was invested.

    Attributes
    ----------
    lead
        Sessions by ``part`` and ``sector``, which is empty where there is none. Each row sums to
        the strategy's value less the index's.
    beta, by_beta
        The realised beta, and the lead that it alone would have given. It is no further part.
    rate, unit
        What turns a value into the words' figure: its share of the difference in CAGR, `` a year``,
        or itself in a run of under a year.
    overlapping
        The sectors overlap, so all selection is against the market index.
    """

    lead: pd.DataFrame
    beta: float
    by_beta: float
    rate: float
    unit: str
    overlapping: bool

    @property
    def effects(self) -> pd.Series:
        """``attribution.csv``: the last row of ``lead``."""
        return self.lead.iloc[-1].rename("effect")

    @property
    def by_part(self) -> pd.DataFrame:
        """Sessions by parts."""
        return self.lead.T.groupby("part", sort=False).sum().T

    def sentence(self, index: str) -> str:
        """Where the difference came from, the largest part first."""
        parts = self.rate * self.by_part.iloc[-1]
        named = [
            f"{part} {percent(parts[part], signed=True)}"
            for part in parts.abs().sort_values(ascending=False).index
            if round(parts[part], 3)
        ]
        side = "led" if parts.sum() > 0 else "trailed"
        text = f"It {side} {index} by {percent(abs(parts.sum()))}{self.unit}"
        text += f": {', '.join(named)}" * bool(named)
        if np.isfinite(self.beta):
            alone = percent(self.rate * self.by_beta, signed=True)
            text += f"; its beta of {number(self.beta)} alone would give {alone}"
        return f"{text}."


def attribute(run: Run, sectors: list[Sector]) -> Attribution:
    """Split the return over the index, exactly.

    Each day, a sector of weight ``w`` and return ``r``, whose index has weight ``W`` and return
    ``B``, gives allocation ``(w - W) * (B - M)`` and selection ``w * (r - B)``, where ``M`` is the
    market's return.
    """
    market, names = run.benchmark, _partition(run)
    parts = [sector for sector in sectors if sector.name in (names or ())]
    indices = run.sector_indices.reindex(columns=[sector.name for sector in parts])
    # A sector without an index is set against the market.
    indices = indices.where(indices.notna(), market, axis=0)
    in_index = _index_weights(run, indices)
    invested = run.weights.sum(axis=1).shift().iloc[1:]

    days = {}
    other_weight, other_gain = invested, run.as_return(run.positions.gains.sum(axis=1))
    for sector in parts:
        weight, index = sector.exposure.fillna(0.0).shift().iloc[1:], indices[sector.name]
        days["allocation", sector.name] = (weight - in_index[sector.name]) * (index - market)
        days["selection", sector.name] = sector.gain - weight * index
        other_weight, other_gain = other_weight - weight, other_gain - sector.gain
    others = other_gain - other_weight * market
    if not parts or others.abs().max() > 1e-12:
        days["selection", ""] = others
    days["costs", ""] = -run.as_return(run.commissions)
    days["cash", ""] = (invested - 1) * market
    days["unexplained", ""] = run.returns - market - sum(days.values())
    daily = pd.DataFrame({key: days[key] for key in sorted(days, key=lambda k: PARTS.index(k[0]))})

    # A day's part grows with the strategy before it, and with the index after it.
    ours, theirs = (1 + run.returns).cumprod(), (1 + market).cumprod()
    link = ours.shift(fill_value=1.0) / theirs
    lead = daily.mul(link, axis=0).cumsum().mul(theirs, axis=0) + 0.0
    beta = run.relative["beta"]
    premium = market - daily_rates(run.risk_free, market.index, run.year)
    by_beta = (beta - 1) * (premium * link).sum() * theirs.iloc[-1]

    years, finals = len(market) / run.year, np.array([ours.iloc[-1], theirs.iloc[-1]])
    rate, unit = 1.0, ""
    if years >= 1 and finals.min() > 0 and np.ptp(finals):
        rate, unit = np.ptp(finals ** (1 / years)) / np.ptp(finals), " a year"
    lead = lead.rename_axis(columns=["part", "sector"])
    return Attribution(lead, beta, by_beta, rate, unit, names is None)


def _partition(run: Run) -> set[str] | None:
    """The sectors, less any that is the whole market beside them. None if they still overlap."""
    records = [record for record in run.decisions.values() if record["weights"]]
    names = {name for record in run.decisions.values() for name in record["members"]}
    whole = {
        name
        for name in names
        if all(len(each["members"].get(name, ())) == len(each["weights"]) for each in records)
    }
    for kept in (names, names - whole):
        held = [[t for name in kept for t in each["members"].get(name, ())] for each in records]
        if all(len(tickers) == len(set(tickers)) for tickers in held):
            return kept if kept or not names else None
    return None


def _index_weights(run: Run, indices: pd.DataFrame) -> pd.DataFrame:
    """The index's sector weights before each return: a decision's, drifted with the indices."""
    levels, market = (growth_of(each, run.sessions[0]) for each in (indices, run.benchmark))
    units = pd.DataFrame(np.nan, run.sessions, indices.columns)
    for day, record in run.decisions.items() if indices.shape[1] else ():
        known = record["targets_method"] in ("index", "implied") and record["targets"]
        if known := record.get("index_sectors") or known:
            weights = pd.Series(known, indices.columns, dtype=float).fillna(0.0)
        else:
            # Other targets are bets. An index is a sum of fixed shares of its parts: fit those.
            row = run.sessions.get_loc(day)
            rows = slice(max(row - _FITTED, 0), row + _FITTED + 1)
            parts, whole = levels.iloc[rows] / levels.loc[day], market.iloc[rows] / market[day]
            fitted = nnls(np.diff(parts, axis=0), np.diff(whole), maxiter=100 * parts.shape[1])[0]
            weights = fitted / (fitted.sum() or 1.0)
        units.loc[day] = weights * market[day] / levels.loc[day]
    return (units.ffill().bfill() * levels).div(market, axis=0).shift().iloc[1:]
