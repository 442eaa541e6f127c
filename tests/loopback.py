"""A server on loopback, a way to send every request to it, and a guard against all others."""

import os
import socket
import threading
from contextlib import contextmanager
from http.server import ThreadingHTTPServer
from urllib.parse import urlsplit

import curl_cffi
import pytest
import requests
from curl_cffi import CurlOpt

HOST = "127.0.0.1"


class StrayRequest(BaseException):
    """Not an Exception, so that no library can take it for a network fault and carry on."""


@contextmanager
def serving(handler):
    with ThreadingHTTPServer((HOST, 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


@contextmanager
def only_reaching(*ports):
    """Refuse every address but these loopback ports, before it is looked up or connected to."""

    def check(host, port):
        if host != HOST or port not in ports:
            raise StrayRequest(f"{host}:{port}")

    def guarded(connect):
        def checked(sock, address):
            check(*address[:2])
            return connect(sock, address)

        return checked

    look_up, set_option = socket.getaddrinfo, curl_cffi.Curl.setopt

    def checked_look_up(host, port, *arguments, **keywords):
        check(host, port)
        return look_up(host, port, *arguments, **keywords)

    # libcurl opens its own sockets, so it is stopped where it is given an address. It would follow
    # a redirection without asking.
    def checked_option(curl, option, value):
        if option in (CurlOpt.URL, CurlOpt.PROXY) and value:
            parts = urlsplit(os.fsdecode(value))
            check(parts.hostname, parts.port)
        return set_option(curl, option, 0 if option == CurlOpt.FOLLOWLOCATION else value)

    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
            patch.delenv(name)
        patch.setenv("no_proxy", HOST)
        patch.setattr(socket, "getaddrinfo", checked_look_up)
        patch.setattr(socket.socket, "connect", guarded(socket.socket.connect))
        patch.setattr(socket.socket, "connect_ex", guarded(socket.socket.connect_ex))
        patch.setattr(curl_cffi.Curl, "setopt", checked_option)
        yield


@contextmanager
def redirected_to(port_of):
    """Send requests for ``https://host/path`` to ``/host/path`` at the port ``port_of(host)``."""

    def redirecting(request):
        def redirected(session, method, url, **keywords):
            port = port_of(urlsplit(url).hostname)
            url = f"http://{HOST}:{port}/{url.partition('://')[2]}"
            return request(session, method, url, **keywords)

        return redirected

    with pytest.MonkeyPatch.context() as patch:
        for session in (requests.Session, curl_cffi.Session):
            patch.setattr(session, "request", redirecting(session.request))
        yield
