"""Options that several commands share."""

from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any

import click

from zipline_ssd.strategy.settings import HEADINGS, Settings

Command = Callable[..., None]
Decorator = Callable[[Command], Command]


class _HomePath(click.Path):
    """A shell leaves the ~ alone in --out=~/x, and on Windows."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return super().convert(Path(value).expanduser(), param, ctx)


PATH = _HomePath(path_type=Path)
# A repeated flag adds its tickers, where click would keep only the last.
TICKERS: dict[str, Any] = {"multiple": True, "callback": lambda _, __, all_: ",".join(all_) or None}


class WithSettings(click.Command):
    """A command whose help lists its own options, then the settings under their headings."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        rows = {p.name: row for p in self.get_params(ctx) if (row := p.get_help_record(ctx))}
        groups = {
            title: [
                rows.pop(each.name) for each in fields(Settings) if each.metadata["under"] == title
            ]
            for title in HEADINGS
        }
        for title, group in {"Options": list(rows.values()), **groups}.items():
            with formatter.section(title):
                formatter.write_dl(group)


def data_option(*, required: bool = True, help: str = "A data folder.") -> Decorator:
    return click.option("--data", metavar="DIR", type=PATH, required=required, help=help)


def out_option(**changes: Any) -> Decorator:
    usual: dict[str, Any] = {"metavar": "DIR", "required": True, "help": "The folder to write to."}
    return click.option("--out", type=PATH, **usual | changes)


jobs_option = click.option(
    "--jobs", metavar="N", default=1, show_default=True, help="Local processes; -1 for one a core."
)


def date_options(command: Command) -> Command:
    start = click.option("--start", metavar="DATE", help="By default, the first possible date.")
    end = click.option("--end", metavar="DATE", help="By default, the data's last date.")
    return start(end(command))


def setting_options(**defaults: str) -> Decorator:
    """A flag for each setting; ``defaults`` are those that differ in this command's help.

    The flags carry text, or None if not given: ``Settings`` alone reads and checks the values.
    """

    def decorate(command: Command) -> Command:
        for setting in reversed(fields(Settings)):
            does, accepts = setting.metadata["does"], setting.metadata["accepts"]
            default = defaults.get(setting.name, str(setting.default).lower())
            # A switch may stand alone: --scaled is --scaled true.
            bare: dict[str, Any] = {"is_flag": False, "flag_value": "true"}
            more = bare if setting.type is bool else TICKERS if setting.name == "exclude" else {}
            command = click.option(
                f"--{setting.name.replace('_', '-')}",
                metavar="VALUE",
                help=f"{does} Give {accepts}.  [default: {default}]",
                **more,
            )(command)
        return command

    return decorate


def given(flags: dict[str, Any]) -> dict[str, Any]:
    """The flags that the user gave."""
    return {name: value for name, value in flags.items() if value is not None}


def take_settings(flags: dict[str, Any]) -> Settings:
    """Take the settings out of ``flags``, which leaves the command's own options."""
    return Settings(**given({each.name: flags.pop(each.name) for each in fields(Settings)}))
