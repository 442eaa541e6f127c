"""The guard that keeps download tests off the network, tried on a second port of our own."""

import socket
from http.server import BaseHTTPRequestHandler

import curl_cffi
import pytest
import requests

from tests.loopback import HOST, StrayRequest, only_reaching, serving

CLIENTS = {
    "requests": lambda port: requests.get(f"http://{HOST}:{port}/", timeout=5),
    "curl_cffi": lambda port: curl_cffi.get(f"http://{HOST}:{port}/", timeout=5),
}


class Redirection(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(302)
        self.send_header("Location", f"http://{HOST}:{self.server.other_port}/")
        self.end_headers()

    def log_message(self, *arguments):
        """Keep the test output clean."""


@pytest.fixture
def ports():
    """An allowed port that redirects to a forbidden one, at which nothing may ever arrive."""
    with socket.create_server((HOST, 0)) as other, serving(Redirection) as server:
        server.other_port = other.getsockname()[1]
        with only_reaching(server.server_port):
            yield server.server_port, server.other_port
        other.setblocking(False)
        with pytest.raises(BlockingIOError):
            other.accept()


@pytest.mark.parametrize("client", CLIENTS)
def test_a_request_to_another_address_fails(ports, client):
    with pytest.raises(StrayRequest):
        CLIENTS[client](ports[1])


@pytest.mark.parametrize("method", ["connect", "connect_ex"])
def test_a_bare_socket_is_stopped(ports, method):
    with socket.socket() as sock, pytest.raises(StrayRequest):
        getattr(sock, method)((HOST, ports[1]))


def test_no_redirection_leads_past_the_guard(ports):
    assert CLIENTS["curl_cffi"](ports[0]).status_code == 302
    with pytest.raises(StrayRequest):
        CLIENTS["requests"](ports[0])
