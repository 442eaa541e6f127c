"""``zipline-ssd trades``: the orders for today."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from zipline_ssd.cli import options
from zipline_ssd.cli.console import print_table, read_data, warn
from zipline_ssd.errors import DataError
from zipline_ssd.strategy.settings import Settings

if TYPE_CHECKING:
    from zipline_ssd.strategy.trades import TradeList


@click.command()
@options.data_option()
@click.option(
    "--holdings",
    metavar="FILE",
    type=options.PATH,
    help="A table of ticker, shares. Without it, the portfolio starts from cash.",
)
@click.option("--cash", metavar="N", default=0.0, help="Cash to invest.  [default: 0]")
@click.option("--date", metavar="DATE", help="The close to decide at; by default the data's last.")
@click.option("--out", metavar="FILE", type=options.PATH, help="A CSV file for the orders.")
@options.setting_options(on_failure="stop")
def trades(
    data: Path,
    holdings: Path | None,
    cash: float,
    date: str | None,
    out: Path | None,
    **flags: str | None,
) -> None:
    """List the whole-share orders that rebalance your holdings.

    The target weights are those that a backtest would choose that day from these holdings. At
    that day's closes, the orders and their cost never need more than the cash.

    \b
    Example:
      zipline-ssd trades --data my-data --holdings holdings.csv --cash 25000 --out orders.csv
    """
    # An empty list of orders must not be the only sign that a decision failed.
    settings = Settings(**options.given(flags | {"on_failure": flags["on_failure"] or "stop"}))
    if out and holdings and out.exists() and holdings.exists() and out.samefile(holdings):
        raise DataError(f"--out would overwrite the holdings in {holdings}. Name another file.")
    import pandas as pd

    from zipline_ssd.data.brokers.holdings import read_holdings
    from zipline_ssd.report.output.safe_writing import write_csv
    from zipline_ssd.strategy.trades import plan_trades

    market = read_data(data)
    shares = read_holdings(holdings, market.prices.columns) if holdings else pd.Series(dtype=float)
    plan = plan_trades(market, settings, shares, cash, date)
    if out:
        out.parent.mkdir(parents=True, exist_ok=True)
        write_csv(plan.orders, out)
    _print(plan)
    if out:
        click.echo(f"Orders: {out}")
    for warning in plan.warnings:
        warn(warning)


def _print(plan: "TradeList") -> None:
    import pandas as pd

    from zipline_ssd.report.output.figures_as_text import number, percent

    positions = plan.positions
    weights = positions[["weight_before", "weight_target", "weight_after"]].map(percent, decimals=2)
    orders = {
        "order": positions["shares"].map(lambda shares: f"{shares:+,}" if shares else "none"),
        "price": positions["price"].map(
            lambda price: f"{price:,.2f}" if price >= 1 else f"{price:.4g}"
        ),
        "value": positions["value"].map(lambda value: number(value, 0, signed=True)),
    }
    cells = pd.DataFrame(orders).join(weights.set_axis(["before", "target", "after"], axis=1))
    print_table(f"Orders at the close of {plan.decision.window.date:%Y-%m-%d}", cells)
    if len(plan.sectors):
        sectors = plan.sectors.set_axis(["before", "after", "lower", "upper"], axis=1)
        print_table("Sector exposures", sectors.map(percent, decimals=2).rename_axis("sector"))
    click.echo(
        f"\nValue {plan.value:,.2f}; targets: {plan.decision.targets.method}; "
        f"one-way turnover {plan.turnover:.2%}; cost {plan.cost:,.2f}; "
        f"remaining cash {plan.cash_left:,.2f}"
    )
