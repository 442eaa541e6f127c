"""Which of a stock's columns is its close, which its volume, and which adjust the close."""

import re
from collections.abc import Mapping
from itertools import combinations, permutations

import numpy as np

from zipline_ssd.data.folder.adjustment import (
    COUNT_DELISTING,
    DIVIDENDS,
    RETURNS,
    SPLITS,
    VISIBLE_SPLIT,
)
from zipline_ssd.data.folder.discovery import is_whole_table
from zipline_ssd.data.folder.signs import returns_error
from zipline_ssd.data.tables.context import ReadContext
from zipline_ssd.data.tables.numerals import is_number, lone_number
from zipline_ssd.data.tables.plan import Evidence, Plan, plan_by_names
from zipline_ssd.data.tables.roles import (
    ANY_CLOSE,
    CLOSE_ROLES,
    FIELDS,
    IDENTIFYING,
    IDLE_FIELDS,
    key,
    role_called,
)
from zipline_ssd.data.tables.table import Table
from zipline_ssd.text import some_of

_LIKE_AN_ACTION = re.compile(r"(?i)^(?!.*(?:yield|close|price))(?:.*split|.*dividend|divs?$)")
_LIKE_A_TICKER = re.compile(r"[A-Z\d\W_]+|[a-z\d\W_]{1,5}", re.ASCII)
# Fewer days than this can suggest what a column is, but not prove it.
_MANY_DAYS = 20
# So many times a close is a market value or a turnover, and no price.
_MARKET_VALUE = 1000


def close_names(origin: ReadContext) -> tuple[str, ...]:
    """The names that the column of prices may have, the best first."""
    stated = map(origin.options.columns.get, CLOSE_ROLES)
    return tuple(key(name) for name in stated if isinstance(name, str)) or ANY_CLOSE


def name_fields(origin: ReadContext, header: Mapping[int, str]) -> Plan:
    """`plan_by_names`, in which a close that the user states is the only one."""
    plan = plan_by_names(origin, header)
    for role in list(filter(plan.is_stated, CLOSE_ROLES))[:1]:
        column, sense = plan.columns[role], role_called("prices", plan.name(role))
        plan.keep(plan.columns.keys() - set(CLOSE_ROLES))
        is_told = role == "close" and sense in ("adjusted_close", "raw_close")
        plan.give(str(sense) if is_told else role, column, Evidence.STATED)
    return plan


def close_role(plan: Plan) -> str | None:
    """The best kind of close that ``plan`` has."""
    return next((role for role in CLOSE_ROLES if role in plan.columns), None)


def are_like_tickers(names: list[str]) -> bool:
    """Whether most of these headers could be symbols, and not words."""
    return 2 * sum(n.isascii() and bool(_LIKE_A_TICKER.fullmatch(n)) for n in names) > len(names)


def prove_fields(
    origin: ReadContext, plan: Plan, numbers: dict[int, np.ndarray], one: bool
) -> None:
    """Give the roles that one stock's ``numbers``, in order of date, show in any language.

    ``one`` says that they are known to be one stock's, and cannot be a column a ticker.
    """
    events = [k for k, values in numbers.items() if _event_role(values)]
    numbers = {k: values for k, values in numbers.items() if k not in events}
    if not close_role(plan) and plan.is_open("close"):
        _prove_close(origin, plan, numbers, one, bool(events))
    if (role := close_role(plan)) is None or plan.columns[role] not in numbers:
        return
    close = numbers[plan.columns[role]]
    for column in (k for k in plan.spare if k in numbers):
        if key(plan.header[column]) in IDLE_FIELDS:
            continue
        follows = _follows(numbers[column], close)
        if follows in ("previous_close", "percent_change") and plan.is_open(follows):
            plan.give(follows, column)
        elif plan.is_open("adjusted_close"):
            _prove_adjusted(origin, plan, column, numbers[column], close)
    counts = [k for k in plan.spare if k in numbers and _is_count(numbers[k])]
    counts = [k for k in counts if not _is_near(numbers[k], close)]
    is_foreign = plan.evidence[role] is not Evidence.NAMED
    if is_foreign and len(counts) == 1 and plan.is_open("volume") and plan.header[counts[0]]:
        plan.give("volume", counts[0])


def _prove_close(
    origin: ReadContext, plan: Plan, numbers: dict[int, np.ndarray], one: bool, has_events: bool
) -> None:
    """The close is what a column of changes follows, or lies in a range, or is the only price."""
    prices = {k: v for k, v in numbers.items() if k in plan.spare and (np.nanmin(v) > 0)}
    sizes = {k: np.nanmedian(np.abs(values)) for k, values in numbers.items()}
    pairs = ((k, j) for k in prices for j in numbers if j != k and sizes[j] < max(20, sizes[k] / 5))
    followed = list({k: None for k, j in pairs if "change" in _follows(numbers[j], prices[k])})
    # Adjusted highs and lows would make ranges with the raw ones.
    restated = [b for a, b in permutations(prices, 2) if _is_restated(prices[b], prices[a])]
    restated += [
        b for a, b in combinations(prices, 2) if np.array_equal(prices[a], prices[b], True)
    ]
    raw = {k: values for k, values in prices.items() if k not in restated}
    if (inside := _within_a_range(raw)) or not (inside := _within_a_range(prices)):
        prices = raw
    followed = [k for k in followed if k in inside] or followed
    if followed and (len(followed) == 1 or inside):
        plan.give("close", followed[0])
        return
    # Volumes leap from day to day, as no prices do. They and events show that these are fields.
    leaping = [k for k, v in numbers.items() if _is_count(v) and sizes[k] > 1000 and _leaps(v)]
    prices = {k: values for k, values in prices.items() if k not in leaping}
    are_fields = has_events or bool(leaping)
    otherwise = "" if one else f"If they are several stocks: {origin.how_to_set('layout', 'wide')}"
    if inside:
        _prove_in_range(origin, plan, prices, inside, are_fields, otherwise)
        return
    priced = [k for k, values in prices.items() if not _is_count(values)] or [*prices]
    if len(priced) != 1:
        return
    is_word = not are_like_tickers([plan.header[priced[0]]])
    is_long = plan.evidence.get("ticker", Evidence.NAMED) is not Evidence.NAMED
    adjusted = [k for k in restated if _is_adjusted(numbers[k], prices[priced[0]])]
    if len(adjusted) == 1 and is_word:
        reason = "it is the other price without its splits and dividends"
        plan.guess(origin, "adjusted_close", adjusted[0], reason, otherwise)
    elif not restated and (is_long or (are_fields and is_word)):
        plan.guess(origin, "close", priced[0], "no other column could be a price", otherwise)


def _prove_in_range(
    origin: ReadContext,
    plan: Plan,
    prices: dict[int, np.ndarray],
    inside: list[int],
    are_fields: bool,
    otherwise: str,
) -> None:
    """Of those ``inside`` a high and a low, the close is the one that the next day opens from.

    ``otherwise`` is the remedy if the columns could also be a stock each.
    """

    def overnight(pair: tuple[int, int]) -> np.ndarray:
        return np.abs(np.log(prices[pair[0]][1:] / prices[pair[1]][:-1]))

    opening, close = min(permutations(inside, 2), key=lambda pair: np.nansum(overnight(pair)))
    lead = overnight((close, opening)) - overnight((opening, close))
    lead = lead[np.isfinite(lead)]
    is_clear = len(lead) > 2 and lead.mean() * np.sqrt(len(lead) - 1) > 2.5 * lead.std()
    # Two stocks stay apart for weeks. An open and a close change places every other day.
    rising = prices[close] > prices[opening]
    crossing = len(lead) >= _MANY_DAYS and (rising[1:] != rising[:-1]).mean() > 0.25
    if is_clear and crossing:
        return plan.give("close", close)
    alike = [k for k, values in prices.items() if _is_near(values, prices[close])]
    others = [k for k, v in prices.items() if not (k in alike or _is_count(v) or _leaps(v))]
    # Series that were rebased start from one number, and stay close for a while.
    is_own_file = not is_whole_table(origin) and len({prices[k][0] for k in alike}) > 1
    is_likely = len(alike) <= 7 if crossing else is_own_file and len(alike) <= 5 and not others
    is_likely &= not are_like_tickers([plan.header[k] for k in alike])
    if otherwise and not (are_fields or is_likely):
        return None
    if not is_clear:
        problem = "its columns are like a day's open, high, low and close, but the values do not "
        problem += f"show which is the close. {otherwise}"
        raise plan.question(origin, problem.strip(), close=sorted(inside, reverse=True))
    reason = "it lies between a high and a low, and the next day seems to open from it"
    return plan.guess(origin, "close", close, reason, otherwise)


def _is_count(values: np.ndarray) -> bool:
    return not np.nan_to_num(values % 1).any() and 0 <= np.nanmin(values) < np.nanmax(values)


def _leaps(values: np.ndarray) -> bool:
    leaps = np.abs(np.diff(values)) > 0.08 * values[1:]
    return bool(len(leaps) > 3 and leaps.mean() > 0.5)


def _event_role(values: np.ndarray) -> str:
    """``split`` or ``dividend``, if ``values`` are 1 or 0 but for a day here and there."""
    events = (values > 0) & (values != 1)
    if not 0 < events.mean() < 0.3 or 2 * (events[1:] & events[:-1]).sum() > events.sum():
        return ""
    return "split" if (values == 1).mean() > 0.5 else "dividend"


def _is_near(values: np.ndarray, close: np.ndarray) -> bool:
    return bool((np.abs(values - close) < 0.25 * close).mean() > 0.5)


def _within_a_range(prices: dict[int, np.ndarray]) -> list[int]:
    """The two columns or more that the closest pair of others always holds between them."""
    ranges = []
    for high, low in permutations(prices, 2):
        top, bottom = prices[high], prices[low]
        if _is_near(bottom, top) and not (bottom > top).any():
            others = (k for k in prices if k not in (high, low))
            # Vendors' highs and lows are wrong on the odd day.
            inside = [k for k in others if ((prices[k] > top) | (prices[k] < bottom)).mean() < 0.03]
            ranges += [(np.nansum(top - bottom), inside)] * (len(inside) > 1)
    return min(ranges, default=(0, []))[1]


def _follows(values: np.ndarray, close: np.ndarray) -> str:
    """What ``values`` are on most of the days on which ``close`` moves; empty if nothing."""
    values, close = values[-200:], close[-200:]
    before, change, written = close[:-1], np.diff(close), values[1:]
    moved = np.abs(change) > 0
    with np.errstate(divide="ignore", invalid="ignore"):
        readings = {
            "previous_close": np.isclose(written, before, rtol=1e-9),
            "percent_change": np.isclose(written, 100 * change / before, rtol=0.02, atol=0.006)
            | np.isclose(written, change / before, rtol=0.02, atol=6e-5),
            "change": np.isclose(written, change, rtol=1e-3),
        }
    fitting = (
        role for role, fits in readings.items() if fits[moved].sum() > max(2, 0.7 * moved.sum())
    )
    return next(fitting, "")


def may_adjust(values: np.ndarray, close: np.ndarray) -> bool:
    """Whether ``values``, from the first day or from the last, are worth a closer look."""
    if (values > _MARKET_VALUE * close).any():
        return False
    follows = (_follows(values[::step], close[::step]) for step in (1, -1))
    return _is_multiple(values, close) or any(role in RETURNS for role in follows)


def _is_multiple(values: np.ndarray, close: np.ndarray) -> bool:
    """Whether ``values`` are ``close`` times a factor that moves little on most days."""
    if (values <= 0).any() or (close <= 0).any():
        return False
    steps, moves = np.abs(np.diff(np.log(values / close))), np.abs(np.diff(np.log(close)))
    return bool((steps <= 0.2 * moves).sum() > 0.7 * max(np.isfinite(steps).sum(), 2))


def _is_adjusted(values: np.ndarray, close: np.ndarray) -> bool:
    """Whether ``values`` are ``close`` without its jumps at splits, or its falls on ex-days."""
    if not _is_multiple(values, close):
        return False
    steps, moves = np.diff(np.log(values / close)), np.diff(np.log(close))
    sizes = np.abs(steps)
    if (splits := sizes > VISIBLE_SPLIT).any():
        return bool(np.abs(moves + steps)[splits].sum() < np.abs(moves)[splits].sum())
    # A payment narrows the gap for good. Rounding comes and goes, and a quote keeps its distance.
    narrowing = np.nanmax(np.minimum(steps, np.diff(values - close) / close[1:]))
    return bool(narrowing > 0.001 and np.nansum(steps) > 5 * np.nanquantile(sizes, 0.8))


def _is_restated(values: np.ndarray, close: np.ndarray) -> bool:
    """Whether ``values`` are ``close`` adjusted, even if only for what came after its last day."""
    ratio = np.log(values / close)[np.isfinite(values + close)]
    is_scaled = len(ratio) > 3 and 0.001 + 10 * ratio.std() < -ratio.mean() < 7
    return bool(is_scaled and _is_multiple(values, close)) or _is_adjusted(values, close)


def _prove_adjusted(
    origin: ReadContext, plan: Plan, column: int, values: np.ndarray, close: np.ndarray
) -> None:
    """An adjusted close ends at the close, or a few dividends below. A market value need not."""
    if not _is_adjusted(values, close):
        return
    last = (values / close)[np.isfinite(values / close)][-1]
    if 0.5 < last < 1.001 and not any(map(plan.is_stated, CLOSE_ROLES)):
        plan.give("adjusted_close", column)
    elif last < _MARKET_VALUE:
        origin.warn(
            f"The column {plan.header[column]} was not used. If it is the adjusted close: "
            + plan.overruling(origin, "adjusted_close", column),
            "unused-column",
        )


def choose_fields(origin: ReadContext, plan: Plan) -> None:
    """Leave in ``plan`` one close, one volume and what adjusts them, and warn of the rest."""
    options, given = origin.options, set(plan.columns)

    def best(roles: tuple[str, ...]) -> list[str]:
        return sorted((r for r in roles if r in given), key=lambda r: not plan.is_stated(r))[:1]

    actions = best(RETURNS[:2]) + best(SPLITS)
    # CRSP repeats a day's row for each payment, and its returns have them all.
    is_crsp = "total_return" in actions and key(plan.name("total_return")) in ("ret", "dlyret")
    if not (is_crsp or "adjustment_factor" in actions):
        actions += best(DIVIDENDS)
    # An exchange's own changes make up for whichever of splits and dividends the file lacks.
    if len(actions) < 2 and {*actions}.isdisjoint((*RETURNS, "adjustment_factor")):
        actions += best(RETURNS[2:])
    is_raw = options.adjusted == "false"
    role = _checked_close(origin, plan, best(("raw_close", "close")) if is_raw and actions else [])
    name = plan.name(role)
    settled = options.adjusted == "true" or (role == "adjusted_close" and not is_raw)
    actions = [] if settled else actions
    caveat = (
        "" if settled or actions or is_raw else ", taken to be adjusted for splits and dividends"
    )
    origin.tell(f"Prices are from the column {name}{caveat}.", "price-column")
    if not settled:
        _report_unused(origin, plan, role)
    volumes = ("adjusted_volume", "volume")
    volume = best(
        volumes if role == "adjusted_close" or plan.is_stated(volumes[0]) else volumes[1:]
    )
    plan.keep(["date", "ticker", role, *volume, *actions, *IDENTIFYING * ("ticker" in given)])


def _checked_close(origin: ReadContext, plan: Plan, preferred: list[str]) -> str:
    role = next(iter(preferred), close_role(plan))
    labels = [plan.columns.get(each) for each in ("date", "ticker")]
    names = [name for column, name in plan.header.items() if column not in labels and name]
    name = plan.name(role) if role else ""
    if role and plan.evidence[role] is not Evidence.NAMED:
        return role
    # pandas renames a second Close to Close.1.
    if name and (names.count(name) > 1 or f"{name}.1" in names):
        raise origin.error(
            f"several columns are named {name}, and nothing says whose each is. Name each after "
            "its ticker, or keep one."
        )
    alike = [other for other in names if key(other) == key(name)]
    if role and len(alike) == 1:
        return role
    returns = next((each for each in RETURNS[:2] if each in plan.columns), None)
    if returns and not role and not any(map(plan.header.get, plan.spare)):
        raise returns_error(origin, f"it has returns, under {plan.name(returns)}, and no prices")
    choices = alike or [plan.header[k] for k in plan.spare if plan.header[k]] or names or ["NAME"]
    # A price_column is read as it is, without the splits and dividends beside it.
    is_alone = plan.columns.keys().isdisjoint((*RETURNS, *SPLITS, *DIVIDENDS))
    raise origin.error(
        f"no one column is plainly the close, among {some_of(dict.fromkeys(names), 12) or 'none'}. "
        + origin.how_to_set("price_column" if is_alone else "columns.close", *choices[:3])
    )


def _report_unused(origin: ReadContext, plan: Plan, role: str) -> None:
    """Warn of the columns that could adjust a close and do not, and of those that it lacks."""
    price, spare = plan.name(role), [plan.header[column] for column in plan.spare]
    passed_over = [name for name in spare if re.search(r"(?i)(?<!un)adj.*(close|price)", name)]
    if passed_over and not plan.is_stated(role) and plan.is_open("adjusted_close"):
        origin.warn(
            f"{price} was used, though {passed_over[0]} may be the adjusted close. "
            + origin.how_to_set("price_column", passed_over[0]),
            "unused-column",
        )
    unused = [k for k in plan.spare if _LIKE_AN_ACTION.search(plan.header[k])]
    kinds = {k: "split" if "split" in plan.header[k].lower() else "dividend" for k in unused}
    has_all = plan.columns.keys() & {"total_return", "adjustment_factor"}
    if unused := [k for k in unused if plan.is_open(kinds[k]) and not has_all]:
        origin.warn(
            f"{price} was not adjusted by {some_of(plan.header[k] for k in unused)}. If it is raw, "
            "say which column has each day's split ratio, and which its payment. "
            + plan.overruling(origin, kinds[unused[0]], unused[0]),
            "unused-column",
        )
    if role != "raw_close" and origin.options.adjusted != "false":
        return
    whole = (RETURNS[0], *RETURNS[2:], "adjustment_factor")
    needs = {"splits": (*RETURNS, *SPLITS), "dividends": (*whole, *DIVIDENDS)}
    if lost := [what for what, roles in needs.items() if plan.columns.keys().isdisjoint(roles)]:
        origin.warn(
            f"{price} is a raw price, so {' and '.join(lost)} will read as losses. Export them, or "
            "the total returns, beside it."
        )
    if "delisting_return" in plan.columns:
        origin.warn(
            f"The returns on delisting, under {plan.name('delisting_return')}, were not applied. "
            + COUNT_DELISTING
        )


def report_bare_prices(origin: ReadContext) -> None:
    """Say what is assumed of prices that have nothing beside them."""
    if origin.options.adjusted == "false":
        origin.warn(
            "Its prices are raw, as you state, so splits and dividends will read as losses. Export "
            "adjusted prices, or a long table with the columns split and dividend."
        )
    elif origin.table == "prices":
        origin.tell("Prices are taken to be adjusted for splits and dividends.")


def report_sparse_columns(table: Table) -> None:
    """Warn of unused columns that are 0 or 1 on most days, as dividends and splits are."""
    origin, plan = table.origin, table.plan
    settled = origin.options.adjusted == "true"
    if settled or plan.columns.keys() & {"adjusted_close", *RETURNS, SPLITS[0]}:
        return
    names = {k: plan.header[k] for k in plan.spare if key(plan.header[k]) not in FIELDS}
    unknown = [k for k, name in names.items() if name and not _LIKE_AN_ACTION.search(name)]
    for column in unknown:
        first = table.body[column].iloc[:1000].dropna()
        if first.nunique() > min(len(table.body), 1000) / 2 or not all(
            map(is_number, first[first != ""][:1])
        ):
            continue
        codes, texts = table.distinct(column)
        role = _event_role(np.array([lone_number(text) or 0 for text in texts])[codes])
        if role and plan.is_open(role):
            origin.warn(
                f"The column {names[column]} was not used. If it has each {role} of a raw close: "
                + plan.overruling(origin, role, column),
                "unused-column",
            )
