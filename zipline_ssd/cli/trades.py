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
    "--cash", metavar="N", default=0.0, help="Cash to invest; negative to withdraw.  [default: 0]"
)
@click.option("--fractional", is_flag=True, help="Order fractions of shares.")
@click.option("--date", metavar="DATE", help="The close to decide at; by default the data's last.")
@click.option("--out", metavar="FILE", type=options.PATH, help="A CSV file for the orders.")
@options.setting_options(on_failure="stop")
def trades(
    data: Path,
    holdings: Path | None,
    cash: float,
    fractional: bool,
    date: str | None,
    out: Path | None,
    **flags: str | None,
) -> None:
    """List the orders that rebalance your holdings.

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
    from zipline_ssd.data.brokers.holdings import read_shares
    from zipline_ssd.report.output.safe_writing import write_csv
    from zipline_ssd.strategy.trades import plan_trades

    market = read_data(data)
    shares, said = read_shares(holdings, market)
    for each in said:
        warn(each.text)
    plan = plan_trades(market, settings, shares, cash, date, fractional)
    if out:
        out.parent.mkdir(parents=True, exist_ok=True)
        write_csv(plan.orders, out)
    _print(plan, cash, settings.cash_buffer)
    if out:
        click.echo(f"Orders: {out}")
    for warning in [*_doubts(plan), *plan.warnings]:
        warn(warning)


def _doubts(plan: "TradeList") -> list[str]:
    """Suspect data in the decision's window. What concerns the whole folder was said on reading."""
    from zipline_ssd.strategy.ranking import order_diagnostics

    held, wanted = (plan.positions[name] for name in ("weight_before", "weight_target"))
    return list(map(str, order_diagnostics(plan.decision.window, held, wanted)))


def _print(plan: "TradeList", cash: float, buffer: float) -> None:
    import pandas as pd

    from zipline_ssd.report.output.figures_as_text import number, percent

    positions = plan.positions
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
    print_table(f"Orders at the close of {plan.decision.window.date:%Y-%m-%d}", cells)
    if len(plan.sectors):
        sectors = plan.sectors.set_axis(["before", "after", "lower", "upper"], axis=1)
        print_table("Sector exposures", sectors.map(percent, decimals=2).rename_axis("sector"))
    if buffer:
        click.echo(f"\nTargets and bounds are shares of the {1 - buffer:.1%} that is invested.")
    click.echo(
        f"\nValue {plan.value:,.2f}{' after the withdrawal' * (cash < 0)}; "
        f"targets: {plan.decision.targets.method}; one-way turnover {plan.turnover:.2%}; "
        f"cost {plan.cost:,.2f}; remaining cash {plan.cash_left:,.2f}"
    )
    if standing := plan.standing:
        index = standing.index
        click.echo(
            f"Forecast tracking error {standing.forecast:.2%} a year; active share "
            f"{standing.active_share:.0%}; index weights: {index.source}, of which "
            f"{index.ineligible:.1%} has no eligible price"
        )
    if plan.decision.status == "feasible" and (solution := plan.decision.solution):
        click.echo(
            f"The targets meet every limit, but are not proved optimal: their margin is "
            f"{solution.objective:.2e}, and none can exceed {solution.bound:.2e}."
        )
