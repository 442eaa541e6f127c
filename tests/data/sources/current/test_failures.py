"""Sources that fail: each is named, and only prices and today's members are indispensable."""

import logging
import socket
import sys
from types import SimpleNamespace

import curl_cffi
import pytest
import yfinance
from yfinance.data import YfData

from tests.data.helpers import read_aloud
from tests.data.sources.current.folders import closes, contents, rows
from tests.free_sources import (
    CHART,
    COPY,
    HEALTH,
    HISTORY,
    IVV,
    LATER,
    PAGE,
    PROFILE,
    SPY_FILE,
    START,
    TECH,
    WIKIPEDIA,
    World,
    refusal,
    served,
)
from tests.loopback import HOST
from zipline_ssd import DataError
from zipline_ssd.cli.main import main
from zipline_ssd.data.sources.current import yahoo
from zipline_ssd.data.sources.current.merging import likely_sectors
from zipline_ssd.data.sources.current.update import update_folder

LIMITED = (429, b"Too Many Requests")
YAHOO = "query2.finance.yahoo.com"


@pytest.mark.parametrize("part", [f"{CHART}BBB", f"{PROFILE}OLD", WIKIPEDIA, IVV])
def test_retry_after_is_waited_out(world, fetch, folder, first_fetch, pauses, part):
    world.faults[part] = [(*LIMITED, {"Retry-After": 42})]
    fetch()
    assert pauses == [42]
    assert contents(folder) == contents(first_fetch[0])


@pytest.mark.parametrize(
    ("headers", "tries", "advice"),
    [({}, 3, "15 minutes or more"), ({"Retry-After": 1800}, 1, "a pause of 30 minutes")],
)
def test_a_rate_limit_is_no_delisting_and_the_fetch_resumes(
    world, fetch, folder, first_fetch, headers, tries, advice
):
    world.faults[f"{CHART}OLD"] = (*LIMITED, headers)
    with pytest.raises(DataError, match=f"{YAHOO}: .*429.*{advice}.*22 of 23"):
        fetch()
    assert (contents(folder), world.charts_asked().count("OLD")) == ({}, tries)
    world.faults, world.asked = {}, []
    fetch()
    assert world.charts_asked() == ["OLD"]
    assert contents(folder) == contents(first_fetch[0])


def test_answers_from_before_the_last_close_are_not_used(world, fetch, folder):
    world.faults[f"{CHART}OLD"] = [LIMITED] * 3
    with pytest.raises(DataError):
        fetch()
    world.move_to(LATER)
    fetch()
    assert closes(folder).loc[LATER].notna().all()


def test_a_rate_limit_on_sectors_is_named_and_made_good_later(world, fetch, folder, first_fetch):
    world.faults[PROFILE] = LIMITED
    assert f"sectors of OLD could not be had from {YAHOO}: the server answered 429" in fetch()
    world.faults, world.asked = {}, []
    fetch()
    assert world.charts_asked() == []
    assert contents(folder) == contents(first_fetch[0])


FAULTS = {
    "web page (HTML)": (200, PAGE),
    "answered 503": (503, PAGE),
    "answered 403": (403, PAGE),
    "answered 400 (Invalid input)": refusal(400, "Bad Request", "Invalid input"),
    "reply has changed": (200, b'{"chart": {"result": [{"prices": []}]}}'),
    "closed before the end": (200, b'{"chart": ', {"Content-Length": 500}),
}


@pytest.mark.parametrize("reason", FAULTS)
def test_a_broken_yahoo_is_named_and_changes_nothing(world, fetch, fetched, reason):
    before = contents(fetched)
    world.move_to(LATER)
    world.faults[CHART] = FAULTS[reason]
    with pytest.raises(DataError, match=YAHOO) as raised:
        fetch()
    assert reason in raised.value.message
    assert len(set(world.charts_asked())) == 4
    assert contents(fetched) == before


def test_a_fault_of_one_symbol_is_no_delisting_and_stops_nothing(world, fetch, folder):
    world.faults = {f"{CHART}OLD": (404, PAGE), f"{CHART}AAA": [(503, PAGE)]}
    assert f"prices of OLD could not be had from {YAHOO}: it sent a web page" in fetch()
    assert "AAA" in closes(folder)
    world.faults, world.asked = {}, []
    fetch()
    assert world.charts_asked() == ["OLD"]
    assert "OLD" in closes(folder)


def test_a_yahoo_that_denies_most_members_is_not_believed(world, fetch, folder):
    world.faults[CHART] = refusal(404, "Not Found", "No data found, symbol may be delisted")
    with pytest.raises(DataError, match="only 0 of the 8 members"):
        fetch()
    world.faults = {}
    fetch()
    assert closes(folder).shape[1] == 9


def spoilt(body, how):
    return {
        "HTML": PAGE,
        "changed": body.replace(b"GICS Sector", b"Industry"),
        "too short": body.replace(b"BRK.B", b"").replace(b"AAA", b"").replace(b"BBB", b""),
        "does not hold the sectors": body.replace(b"Health Care", b"Boston"),
        "does not hold dates": body.replace(b"-0", b"/0"),
    }[how]


@pytest.mark.parametrize(
    "how", ["HTML", "changed", "too short", "does not hold the sectors", "does not hold dates"]
)
def test_without_a_sound_list_of_members_nothing_is_done(world, fetch, folder, how):
    world.faults[WIKIPEDIA] = (200, spoilt(world.wikipedia(), how))
    world.faults[COPY] = (200, spoilt(world.copy(), how))
    with pytest.raises(
        DataError, match=f"en.wikipedia.org: .*{how}.*githubusercontent.com: .*{how}"
    ):
        fetch()
    assert (contents(folder), world.charts_asked()) == ({}, [])


def test_the_copy_stands_in_for_wikipedia(world, fetch, folder, first_fetch):
    world.faults[WIKIPEDIA] = (200, b"")
    assert "can lag by months: its last addition was on 2024-03-18" in fetch()
    assert contents(folder) == contents(first_fetch[0])


def test_odd_cells_in_the_list_are_read_or_named(world, fetch, folder):
    page = world.wikipedia().replace(b">AAA<", b">AAA (Previously QQ)<").replace(b"K.B<", b"K-B<")
    page = page.replace(b">BBB<", b">BBB<sup>1</sup><").replace(b">CCC<", b">=cmd()<")
    world.faults = {WIKIPEDIA: (200, page), IVV: (404, PAGE)}
    assert "have no symbol, and were left out: '=cmd()'" in fetch()
    for symbol in ("AAA", "BBB", "BRK.B"):
        assert rows(folder, "membership", symbol)[0][1] == ""


def test_only_prices_and_members_are_indispensable(world, fetch, folder):
    world.yahoo = {symbol: each for symbol, each in world.yahoo.items() if each.kind == "EQUITY"}
    world.faults = {
        HISTORY: (200, b"ticker,start_date,end_date\nAAA,March 2005,\n"),
        IVV: (200, world.ivv()[:100]),
        SPY_FILE: (200, world.spy()[:900]),
    }
    said = fetch()
    for host in ("raw.githubusercontent.com", "www.ishares.com", "www.ssga.com"):
        assert f"{host}: its table has changed" in said
    assert "no prices for SPY, XLB" in said
    assert "the risk-free rate is 0" in said
    assert len(read_aloud(folder).market.source.built_indices) == 3


@pytest.mark.parametrize(("hosts", "named"), [("", WIKIPEDIA), ("yahoo", YAHOO)])
def test_offline_is_said_at_once(tmp_path, folder, pauses, hosts, named):
    with socket.socket() as closed:
        closed.bind((HOST, 0))
        with (
            served(World(), tmp_path, closed={hosts: closed.getsockname()[1]}),
            pytest.raises(DataError, match=f"{named}: .*offline"),
        ):
            update_folder(folder, START, show_progress=False)
    assert sum(pauses) <= 3


def test_requests_are_paced_and_one_a_symbol(world, fetch, monkeypatch):
    waits = []
    monkeypatch.setattr(yahoo, "PACE_SECONDS", 0.25)
    monkeypatch.setattr(yahoo, "time", SimpleNamespace(monotonic=lambda: 0, sleep=waits.append))
    fetch()
    assert waits == [0] + [0.25] * 23
    assert len(world.charts_asked()) == len(set(world.charts_asked())) == 23
    assert yfinance.config.debug.hide_exceptions
    assert not logging.getLogger("yfinance").disabled


def test_a_missing_extra_gets_its_install_command(folder, monkeypatch):
    monkeypatch.setitem(sys.modules, "yfinance", None)
    for name in [name for name in sys.modules if name.startswith(yahoo.__package__)]:
        monkeypatch.delitem(sys.modules, name)
    with pytest.raises(DataError, match=r'pip install "zipline-ssd\[yahoo\]"'):
        main(["fetch", str(folder)], standalone_mode=False)


@pytest.mark.parametrize("host", ["fc.yahoo.com", "query1.finance.yahoo.com"])
def test_a_blocked_cookie_host_is_named_and_costs_no_member(
    tmp_path, folder, first_fetch, pauses, monkeypatch, host
):
    # yfinance remembers its cookie for as long as the process lives.
    for name in ("_cookie", "_crumb"):
        monkeypatch.setattr(YfData(), name, None)
    tried = []
    with socket.socket() as closed:
        closed.bind((HOST, 0))
        with (
            served(World(), tmp_path, closed={host: closed.getsockname()[1]}),
            pytest.MonkeyPatch.context() as patch,
        ):
            send = curl_cffi.Session.request

            def noting(session, method, url, **options):
                tried.append(url)
                return send(session, method, url, **options)

            patch.setattr(curl_cffi.Session, "request", noting)
            said = {each.code: each for each in update_folder(folder, START, show_progress=False)}
    assert f"{host} could not be reached" in said["source-failed"].text
    assert f"Allow {host}" in said["source-failed"].remedy
    assert said["sectors-unknown"].tickers == ("OLD",)
    assert contents(folder)["prices.csv"] == contents(first_fetch[0])["prices.csv"]
    assert any("OLD are guessed" in each.text for each in read_aloud(folder).market.source.findings)
    # The cookie is not sought again for each symbol.
    assert 0 < sum(host in url for url in tried) <= 2
    assert len(tried) < 2 * 23
    with served(World(), tmp_path):
        update_folder(folder, START, show_progress=False)
    assert contents(folder) == contents(first_fetch[0])


def test_a_guessed_sector_is_that_of_the_most_alike_and_gives_way_undated(world, fetch, folder):
    world.yahoo["OLD"].company, world.faults[PROFILE] = "DDD", (503, PAGE)
    fetch()
    assert rows(folder, "sectors", "OLD") == [[HEALTH, "", ""]]
    world.move_to(LATER)
    world.faults = {}
    assert "Changed sector" not in fetch()
    assert rows(folder, "sectors", "OLD") == [[TECH, "", ""]]
    assert not fetch.named("sectors-unknown")


def test_most_real_sectors_are_guessed(shared_data):
    market = read_aloud(shared_data / "funds").market
    sectors = market.sectors.drop_duplicates("ticker", keep="last").set_index("ticker")["sector"]
    prices = {ticker: each.to_frame("adj_close") for ticker, each in market.prices.items()}
    stays = market.members.iloc[-1]
    guesses = likely_sectors(prices, set(stays.index[~stays]), dict(sectors[stays.index[stays]]))
    right = sum(sectors[ticker] == sector for ticker, sector in guesses.items())
    assert right > 0.7 * len(guesses)
