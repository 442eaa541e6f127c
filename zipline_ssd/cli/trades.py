"""``zipline-ssd trades``: the orders for today."""

import shutil
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from zipline_ssd.cli import options
from zipline_ssd.cli.console import print_table, say, warn
from zipline_ssd.errors import DataError
from zipline_ssd.text import number, percent, visible

if TYPE_CHECKING:
    from zipline_ssd.strategy.trades import TradeList


@click.command(cls=options.WithSettings)
@options.data_option()
@click.option(
    "--holdings",
    metavar="FILE",
    type=options.PATH,
    help="A table of ticker, shares, or a broker's positions. "
    "Without it, the portfolio starts from cash.",
)
@click.option(
    "--cash",
    metavar="N",
    default=0.0,
    help="All the cash in the account, any buffer included; negative to withdraw.  [default: 0]",
)
@click.option("--fractional", is_flag=True, help="Order fractions of shares.")
@click.option("--lot", metavar="SHARES", default=1, help="Order multiples of this many shares.")
@click.option("--min-trade", metavar="AMOUNT", default=0.0, help="The least value of an order.")
@click.option("--buy-only", is_flag=True, help="Sell nothing.")
@click.option("--keep", metavar="A,B", help="Tickers never to trade.", **options.TICKERS)
@click.option("--date", metavar="DATE", help="The close to decide at; by default the data's last.")
@click.option("--out", metavar="FILE", type=options.PATH, help="A CSV file for the orders.")
@click.option(
    "--save-holdings",
    metavar="FILE",
    type=options.PATH,
    help="A CSV file for the shares after the orders: next time's --holdings.",
)
@options.setting_options(on_failure="stop")
def trades(data: Path, out: Path | None, save_holdings: Path | None, **flags: Any) -> None:
    """List the orders that rebalance your holdings.

    The target weights are those that a backtest would choose that day from these holdings. At
    that day's closes, the orders and their cost never need more than the cash.

    \b
    Example:
      zipline-ssd trades --data my-data --holdings holdings.csv --cash 25000 --out orders.csv
    """
    # An empty list of orders must not be the only sign that a decision failed.
    flags["on_failure"] = flags["on_failure"] or "stop"
    settings = options.take_settings(flags)
    for holdings in (flags["holdings"], save_holdings):
        if _is_same(out, holdings):
            raise DataError(f"--out would overwrite the holdings in {holdings}. Name another file.")
    from zipline_ssd.data.folder.assembly import read_folder
    from zipline_ssd.data.folder.summary import summary
    from zipline_ssd.strategy.trades import trades as list_trades

    # The list itself warns of all in the data that bears on its orders.
    market = read_folder(data).market
    say(summary(market))
    plan = list_trades(market, settings, **flags)
    written = _write(plan, out, save_holdings, flags["holdings"])
    _print(plan)
    for line in written:
        click.echo(visible(line))
    for warning in plan.warnings:
        warn(warning)


def _is_same(one: Path | None, other: Path | None) -> bool:
    if one is None or other is None:
        return False
    return (
        one.samefile(other) if one.exists() and other.exists() else one.resolve() == other.resolve()
    )


def _write(plan: "TradeList", out: Path | None, saved: Path | None, read: Path | None) -> list[str]:
    """Write the files that were asked for, and give a line about each."""
    from zipline_ssd.safe_writing import write_csv

    lines = []
    for path in filter(None, (out, saved)):
        path.parent.mkdir(parents=True, exist_ok=True)
    if out:
        write_csv(plan.orders, out)
        lines.append(f"Orders: {out}")
    if saved:
        if _is_same(saved, read):
            # The orders may never be placed, and then these are still the holdings.
            names = (saved.with_stem(f"{saved.stem}.before-{number}") for number in count(1))
            copy = shutil.copy2(saved, next(name for name in names if not name.exists()))
            lines.append(f"Holdings before the orders: {copy}")
        write_csv(plan.holdings.to_frame(), saved)
        lines.append(
            f"Holdings after the orders: {saved}. With them, give --cash {plan.cash_left:.2f}, "
            "plus any deposits and dividends."
        )
    return lines


def _print(plan: "TradeList") -> None:
    import pandas as pd

    positions, decision, buffer = plan.positions, plan.decision, plan.settings.cash_buffer
    weights = positions[["weight_before", "weight_target", "weight_after"]].map(percent, decimals=2)
    orders = {
        "order": positions["shares"].map(
            lambda shares: f"{shares:+,.6f}".rstrip("0").rstrip(".") if shares else "none"
        ),
        "price": positions["price"].map(
            lambda price: f"{price:,.2f}" if price >= 1 else f"{price:.4g}"
        ),
        "value": positions["value"].map(lambda value: number(value, 0, signed=True)),
    }
    cells = pd.DataFrame(orders).join(weights.set_axis(["before", "target", "after"], axis=1))
    print_table(f"Orders at the close of {plan.window.date:%Y-%m-%d}", cells)
    if len(plan.sectors):
        sectors = plan.sectors.rename(columns=lambda name: name.removeprefix("weight_"))
        print_table("Sector exposures", sectors.map(percent, decimals=2).rename_axis("sector"))
    if buffer:
        click.echo(f"\nTargets are shares of the {1 - buffer:.1%} that is invested.")
    value = f"Value {plan.value:,.2f}"
    if plan.cash < 0:
        value += f", and {max(plan.value + plan.cash, 0):,.2f} after the withdrawal"
    click.echo(
        f"\n{value}; {f'targets: {decision.targets.method}; ' if decision else ''}one-way turnover "
        f"{plan.turnover:.2%}; cost {plan.cost:,.2f}; remaining cash {plan.cash_left:,.2f}"
    )
    if risk := plan.active_risk:
        index = risk.index
        click.echo(
            f"Forecast tracking error {risk.forecast:.2%} a year and active share "
            f"{risk.active_share:.0%}, after the orders; index weights: {index.source}, of "
            f"which {index.ineligible:.1%} cannot be bought"
        )
    if decision and decision.signal:
        eligible = plan.window.returns.shape[1]
        click.echo(f"Signal: {len(decision.signal.scores):,} of {eligible:,} stocks have a score")
    if decision and decision.status == "feasible" and (solution := decision.solution):
        click.echo(
            f"The targets meet every limit, but are not proved optimal: their margin is "
            f"{solution.objective:.2e}, and none can exceed {solution.bound:.2e}."
        )
