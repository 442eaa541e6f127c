"""Draw tails.png: one sector of the generated market, and the portfolio that SSD picks in it."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from zipline_ssd import sample_market, standard_ssd

market = sample_market()
tickers = market.sectors.query("sector == 'Industrials'")["ticker"]
returns = market.prices[tickers].iloc[-85:].dropna(axis=1).pct_change().iloc[1:]
index = market.sector_indices["Industrials"].pct_change().loc[returns.index]
portfolio = returns @ standard_ssd(returns, index).weights

days = np.arange(1, len(returns) + 1)
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.3), layout="constrained")
tails = []
for label, series, colour in (("index", index, "#6b7280"), ("portfolio", portfolio, "#1d4ed8")):
    ranked = 100 * np.sort(series)
    tails.append(ranked.cumsum() / days)
    left.plot(days, ranked, ".", color=colour, label=label)
    right.plot(days, tails[-1], color=colour)
right.fill_between(days, *tails, color="#1d4ed8", alpha=0.12)
narrowest = int(np.argmin(tails[1] - tails[0]))
right.annotate(
    "the margin: the narrowest gap",
    (days[narrowest], (tails[0][narrowest] + tails[1][narrowest]) / 2),
    (0.45, 0.25),
    textcoords="axes fraction",
    arrowprops={"arrowstyle": "->"},
)
left.set(title="Each day's return, worst first", xlabel="Rank of the day", ylabel="Percent")
right.set(title="Tails: the mean of the worst s days", xlabel="s")
left.legend(frameon=False)
for axes in (left, right):
    axes.spines[["top", "right"]].set_visible(False)
figure.savefig(Path(__file__).with_suffix(".png"), dpi=110)
