"""Which of a ticker's fields is its price, which its volume, and which adjust the price."""

import re

from zipline_ssd.data.folder.conventions.actions import (
    ACTIONS,
    COUNT_DELISTING,
    DIVIDEND,
    RETURN,
    RUNNING_DIVIDENDS,
    RUNNING_SPLITS,
    SPLIT,
    TOTAL_RETURN,
    WHOLE_FACTOR,
    action_columns,
)
from zipline_ssd.data.folder.conventions.signs import returns_error
from zipline_ssd.data.tables import columns
from zipline_ssd.data.tables.notes import Origin
from zipline_ssd.text import some_of

_LIKE_AN_ACTION = re.compile(r"(?i)^(?!.*(?:yield|close|price))(?:.*split|.*dividend|divs?$)")


def price_names(origin: Origin) -> tuple[str, ...]:
    """The names that the column of prices may have, the best first."""
    wanted = origin.options.price_column
    return (columns.key(wanted),) if wanted else columns.CLOSE + columns.VAGUE_CLOSE


def choose_columns(origin: Origin, fields: dict[int, str]) -> tuple[int, int | None, list[int]]:
    """The positions of the price, adjusted if possible, of the volume, and of the actions."""
    positions, names = list(fields), list(fields.values())
    wanted = origin.options.price_column
    price = _price(origin, names)
    adjusted = columns.key(names[price]) in columns.ADJUSTED
    settled = adjusted or bool(wanted)
    actions = [] if settled else action_columns(names)
    caveat = "" if settled or actions else ", taken to be adjusted for splits and dividends"
    origin.tell(f"Prices are from the column {names[price]}{caveat}.", "price-column")
    passed_over = [name for name in names if re.search(r"(?i)(?<!un)adj.*(close|price)", name)]
    if passed_over and not settled:
        origin.warn(
            f"{names[price]} was used, though {passed_over[0]} may be the adjusted close. "
            + origin.how_to_set("price_column", passed_over[0])
        )
    unknown = [name for name in names if columns.key(name) not in ACTIONS]
    if not (settled or actions) and (unused := list(filter(_LIKE_AN_ACTION.search, unknown))):
        origin.warn(
            f"{names[price]} was not adjusted by {some_of(unused)}. If it is raw, name the column "
            "of each day's split ratio split, and that of its payment dividend."
        )
    if columns.key(names[price]) in columns.RAW and not settled:
        _report_unadjusted(origin, names[price], names)
    volume = columns.find(names, columns.ADJUSTED_VOLUME * adjusted + columns.VOLUME)
    return (
        positions[price],
        None if volume is None else positions[volume],
        [positions[action] for action in actions],
    )


def _report_unadjusted(origin: Origin, price: str, names: list[str]) -> None:
    """Warn of what the columns beside a price that is surely raw do not make up for."""
    splits, dividends = (*RETURN, *RUNNING_SPLITS, *SPLIT), (*TOTAL_RETURN, *WHOLE_FACTOR)
    needs = {"splits": splits, "dividends": (*dividends, *RUNNING_DIVIDENDS, *DIVIDEND)}
    if lost := [what for what, wanted in needs.items() if columns.find(names, wanted) is None]:
        origin.warn(
            f"{price} is a raw price, so {' and '.join(lost)} will read as losses. Export them, or "
            "the total returns, beside it."
        )
    if (delisting := columns.find(names, ["dlret"])) is not None:
        origin.warn(
            f"The returns on delisting, under {names[delisting]}, were not applied. "
            + COUNT_DELISTING
        )


def _price(origin: Origin, names: list[str]) -> int:
    wanted = origin.options.price_column
    if wanted and names.count(wanted) == 1:
        return names.index(wanted)
    keys = [columns.key(name) for name in names]
    found = columns.find(names, price_names(origin))
    if found is not None:
        # pandas renames a second Close to Close.1.
        if names.count(names[found]) > 1 or f"{names[found]}.1" in names:
            raise origin.error(
                f"several columns are named {names[found]}, and nothing says whose each is. Name "
                "each after its ticker, or keep one."
            )
        if keys.count(keys[found]) == 1:
            return found
    returns = columns.find(names, RETURN)
    if returns is not None and set(keys) <= {*RETURN, *columns.TICKER, *columns.VOLUME}:
        raise returns_error(origin, f"it has returns, under {names[returns]}, and no prices")
    problem = f"no one column is named {wanted}" if wanted else "no one column is plainly the close"
    raise origin.error(
        f"{problem}, among {some_of(dict.fromkeys(names), 12) or 'none'}. "
        + origin.how_to_set("price_column", "NAME")
    )
