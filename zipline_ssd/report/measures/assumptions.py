"""How a run was made, in words."""

from collections import Counter

from zipline_ssd.report.measures.run import Run
from zipline_ssd.report.output.figures_as_text import number
from zipline_ssd.strategy.settings import limits_in_words
from zipline_ssd.text import counted, some_of

_TARGETS = {
    "paper": "the paper's Table 1",
    "implied": "implied by the indices' past levels",
    "index": "each sector's part of the index's weights",
    "data and index": "the data's own where given, else from the index's weights",
    "count": "each sector's share of the eligible stocks",
    "data": "the data's own",
    "data and implied": "the data's own where given, else implied by the indices",
    "data and count": "the data's own where given, else by number of stocks",
}


def assumptions(run: Run) -> dict[str, str]:
    """A line for each thing that the figures depend on."""
    facts, settings = run.facts, run.settings
    source = facts["source"]
    first, last = run.sessions[[0, -1]].strftime("%Y-%m-%d")
    schedule = settings["rebalance"]
    if isinstance(schedule, int):
        schedule = f"every {counted(schedule, 'session')}"
    stages = ""
    if settings["model"] == "subset":
        stages = "two stages, " if settings["refine"] else "one stage, "
    signal = " and a signal" * any(record.get("signal") for record in run.decisions.values())
    limits = limits_in_words(settings)
    if excluded := settings.get("exclude"):
        limits.append(f"never {some_of(excluded, 20)}")
    if run.cash_buffer:
        limits.append(f"a cash buffer of {100 * run.cash_buffer:g}%")
    return {
        "Data": f"{source['name']}{' (synthetic)' if source['synthetic'] else ''}; index "
        f"{facts['benchmark']}; calendar {facts['calendar']}",
        "Dates": f"{first} to {last}, {counted(len(run.returns), 'daily return')}",
        "Model": f"{settings['model']} SSD, {'scaled' if settings['scaled'] else 'unscaled'} "
        f"tails, {stages}the last {settings['lookback']} returns{signal}; "
        f"solver {settings['solver']}",
        "Decisions": f"{len(run.decisions):,}, {schedule}; starting capital "
        f"{number(run.days['portfolio_value'].iloc[0], 0)}, in whole shares",
        "Targets": _targets(run),
        "Limits": "; ".join(limits) or "none in the settings",
        "Fills": _fills(run),
        "Costs": _costs(run),
        "Versions": ", ".join(f"{name} {version}" for name, version in facts["versions"].items()),
    }


def _targets(run: Run) -> str:
    methods = Counter(record["targets_method"] for record in run.decisions.values())
    if set(methods) == {"none"}:
        return "none: the data has no sectors"
    used = [
        _TARGETS.get(method, method)
        + (f" ({counted(times, 'decision')})" if len(methods) > 1 else "")
        for method, times in methods.most_common()
    ]
    band, targets = run.settings["band"], run.by_sector("targets")
    overridden = any(
        ((run.by_sector(field) - (factor * targets).clip(0, 1)).abs() > 1e-12).any(axis=None)
        for field, factor in (("lower", 1 - band), ("upper", 1 + band))
    )
    own = ", or the data's own bounds where given" if overridden else ""
    return f"{'; '.join(used)}; band \u00b1{100 * band:g}% of each target{own}"


def _fills(run: Run) -> str:
    if model := run.facts["own_slippage"]:
        return f"from the next session, by the algorithm's own {model} model"
    return "at the close of the decision" if run.same_close else "at the close after the decision"


def _costs(run: Run) -> str:
    if model := run.facts["own_commission"]:
        return f"the algorithm's own {model} commission model"
    rate = run.settings["cost_bps"]
    return f"{rate:g} bp of each purchase and sale" if rate else "no commission"
