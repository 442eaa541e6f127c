from dataclasses import fields

import pytest
from click.testing import CliRunner

from zipline_ssd import Settings
from zipline_ssd.cli.main import main


@pytest.mark.parametrize("command", ["backtest", "demo", "sweep", "trades"])
def test_every_setting_is_under_a_heading(command):
    shown = CliRunner().invoke(main, [command, "--help"]).output
    own, settings = shown.split("\nModel:\n")
    assert "--out" in own
    assert "\nStaying near the index:\n" in settings
    assert all(f"  --{each.name.replace('_', '-')} " in settings for each in fields(Settings))
