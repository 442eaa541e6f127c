"""Downloads, from a server that each test starts on loopback."""

import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime
from http.server import BaseHTTPRequestHandler

import pytest

from tests.data.helpers import PRICES, WIDE, assert_same, read_aloud
from tests.loopback import only_reaching, serving
from zipline_ssd import DataError
from zipline_ssd.data.sources import authors, downloads
from zipline_ssd.data.sources.authors import blob_id, fetch_dataset

FILES = {
    "/r/riskFreeRate.csv": b"DATE,VALUE\n2023-01-02,0.03\n",
    "/r/marketData.csv": WIDE.encode(),
}


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server, content = self.server, FILES[self.path]
        server.asked.append(self.path)
        fault = server.faults.pop(0) if server.faults and "market" in self.path else None
        if fault == "silent":
            server.done.wait()
            return
        self.send_response(fault if isinstance(fault, int) else 200)
        if server.retry_after:
            self.send_header("Retry-After", server.retry_after)
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        spoilt = {"truncated": content[:20], "stalled": content[:20], "corrupt": content[::-1]}
        self.wfile.write(spoilt.get(fault, content))
        if fault == "stalled":
            server.done.wait()

    def log_message(self, *arguments):
        """Keep the test output clean."""


@pytest.fixture
def server(monkeypatch):
    pinned = {path[1:]: blob_id(content) for path, content in FILES.items()}
    monkeypatch.setitem(authors.DATASETS, "sp500", pinned)
    monkeypatch.setattr(downloads, "PAUSE_SECONDS", 0)
    with serving(Handler) as server, only_reaching(server.server_port):
        server.asked, server.faults, server.done = [], [], threading.Event()
        server.retry_after = None
        yield server
        server.done.set()


@pytest.fixture
def fetch(server, tmp_path):
    url = f"http://127.0.0.1:{server.server_port}"
    return lambda name="sp500", **more: fetch_dataset(name, tmp_path, base_url=url, **more)


def test_blob_id_is_gits():
    assert blob_id(b"") == "e69de29bb2d1d6434b8b29ae775ad8c2e48c5391"


def test_downloads_once_with_progress(fetch, server, capsys):
    folder = fetch(show_progress=True)
    assert "marketData.csv" in capsys.readouterr().err
    assert_same(read_aloud(folder).market.prices, PRICES)
    assert fetch() == folder
    assert server.asked == list(FILES)


def test_simultaneous_callers_share_one_download(fetch, server):
    with ThreadPoolExecutor(3) as pool:
        assert len(set(pool.map(fetch, ["sp500"] * 3))) == 1
    assert server.asked == list(FILES)


def test_passing_faults_are_retried(fetch, server):
    server.faults += [503, "truncated"]
    assert (fetch() / "marketData.csv").read_bytes() == WIDE.encode()


@pytest.mark.parametrize(
    ("fault", "reason", "tries"),
    [
        ("truncated", "closed before the end", 3),
        ("corrupt", "not the published file", 3),
        (404, "answered 404", 1),
        ("silent", "silent for", 3),
        ("stalled", "silent for", 3),
    ],
)
def test_lasting_faults_cache_nothing(fetch, server, tmp_path, monkeypatch, fault, reason, tries):
    server.faults += [fault] * tries
    with monkeypatch.context() as patch:
        if "silent" in reason:
            patch.setattr(downloads, "SILENCE_SECONDS", 0.25)
        with pytest.raises(DataError, match=f"marketData.csv: .*{reason}"):
            fetch()
    assert not (tmp_path / "sp500").exists()
    assert sorted(path.name for path in fetch().iterdir()) == ["marketData.csv", "riskFreeRate.csv"]
    assert server.asked.count("/r/marketData.csv") == tries + 1


@pytest.mark.parametrize(
    ("limit", "reason"), [("MOST_BYTES", "far larger"), ("FILE_SECONDS", "took over")]
)
def test_an_endless_answer_is_cut_off(fetch, monkeypatch, limit, reason):
    monkeypatch.setattr(downloads, limit, -1)
    with pytest.raises(DataError, match=reason):
        fetch()


def test_a_damaged_cache_is_mended(fetch, server):
    (fetch() / "marketData.csv").write_text("edited")
    assert (fetch() / "marketData.csv").read_bytes() == WIDE.encode()
    assert server.asked.count("/r/riskFreeRate.csv") == 1


def test_offline_says_how_to_use_a_local_folder(fetch, server):
    server.shutdown()
    server.server_close()
    with pytest.raises(DataError, match=r"offline.*SSD_DATA_DIR.*ssd-folder.*--data"):
        fetch()


@pytest.mark.parametrize("status", [429, 503])
@pytest.mark.parametrize("as_date", [False, True])
def test_retry_after_is_honoured(fetch, server, pauses, status, as_date):
    then = format_datetime(datetime.now(UTC) + timedelta(seconds=90), usegmt=True)
    server.faults, server.retry_after = [status], then if as_date else "90"
    assert (fetch() / "marketData.csv").exists()
    assert pauses == [pytest.approx(90, abs=20 * as_date)]


def test_a_long_retry_after_is_reported_and_not_cut_short(fetch, server, pauses):
    server.faults, server.retry_after = [429], "3600"
    with pytest.raises(DataError, match="a pause of 60 minutes"):
        fetch()
    assert (pauses, server.asked.count("/r/marketData.csv")) == ([], 1)


@pytest.mark.parametrize(("seconds", "waits"), [(2, 5), (50, 2)])
def test_waiting_has_an_end(fetch, server, pauses, seconds, waits):
    server.faults, server.retry_after = [429] * 10, str(seconds)
    with pytest.raises(DataError, match="too many requests"):
        fetch()
    assert pauses == [seconds] * waits


def test_an_unreadable_retry_after_gets_the_usual_pause(fetch, server, pauses):
    server.faults, server.retry_after = [429], "soon"
    fetch()
    assert pauses == [downloads.RATE_LIMIT_PAUSE_SECONDS]


def test_a_missing_certificate_file_is_named(server, tmp_path, monkeypatch):
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(tmp_path / "absent.pem"))
    with pytest.raises(DataError, match=r"certificate file .*absent\.pem .*REQUESTS_CA_BUNDLE"):
        fetch_dataset("sp500", tmp_path, base_url=f"https://127.0.0.1:{server.server_port}")


def test_unknown_data_set(fetch):
    with pytest.raises(DataError, match="Choose sp500 or ff49"):
        fetch("ftse")


def test_pinned_ids_match_the_published_files(shared_data):
    files = authors.DATASETS["sp500"] | authors.DATASETS["ff49"]
    for address, blob in files.items():
        # The stock prices at hand are rebuilt, not the authors' file.
        if (name := address.rpartition("/")[2]) != "marketData.csv":
            assert blob_id(next(shared_data.glob(f"*/{name}")).read_bytes()) == blob
