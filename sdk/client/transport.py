"""How a client reaches the service: the address, the proxy, the trusted certificates and the retries."""

from __future__ import annotations

import json
import os
import random
import ssl
import time
from contextlib import suppress
from email.utils import parsedate_to_datetime
from pathlib import Path
from typing import NotRequired, TypedDict
from urllib.parse import SplitResult, urlsplit
from urllib.request import getproxies, proxy_bypass

import httpx
from websockets.exceptions import ConnectionClosed, InvalidStatus, WebSocketException

from shortlist.base.errors import InputError, ServiceError, ShortlistError
from shortlist.service.settings import default_data_dir, is_loopback

DEFAULT_URL = "http://127.0.0.1:8000"
PASSING = (429, 502, 503, 504)
STREAM_ERRORS = (OSError, EOFError, WebSocketException)
_JITTER = random.SystemRandom()


class HttpOptions(TypedDict):
    base_url: str
    headers: dict[str, str]
    timeout: httpx.Timeout
    trust_env: bool
    proxy: httpx.Proxy | None
    verify: ssl.SSLContext | bool


class StreamOptions(TypedDict):
    uri: str
    additional_headers: dict[str, str]
    max_size: None
    proxy: str | None
    ssl: NotRequired[ssl.SSLContext]
    proxy_ssl: NotRequired[ssl.SSLContext]


class Endpoint:
    """The proxy and the certificates are chosen here, because httpx and websockets each have a rule of their own."""

    def __init__(self, url: str | None, token: str | None, patience: float) -> None:
        self.url = (url or os.environ.get("SHORTLIST_URL") or DEFAULT_URL).rstrip("/")
        parts = urlsplit(self.url)
        if parts.scheme not in ("http", "https") or not parts.hostname:
            raise InputError("url", f"must start with http:// or https:// (got {self.url!r})")
        self.url = parts.scheme + self.url[len(parts.scheme) :]  # in lower case
        self.local = is_loopback(parts.hostname)
        token = token or os.environ.get("SHORTLIST_TOKEN")
        if not token and self.local:
            with suppress(OSError):
                token = (Path(os.environ.get("SHORTLIST_DATA_DIR") or default_data_dir()) / "token").read_text()
        self.headers = {"Authorization": f"Bearer {token.strip()}"} if token else {}
        self.proxy = None if self.local else proxy_for(parts)
        self._trust = trust_store() if parts.scheme == "https" else None
        self._proxy_trust = trust_store() if self.proxy and self.proxy.startswith("https:") else None
        self.patience = patience
        self.reached = False

    def __str__(self) -> str:
        through = self.proxy and urlsplit(self.proxy).netloc.rpartition("@")[2]  # without its password
        return f"{self.url} through the proxy {through}" if through else self.url

    def http_options(self) -> HttpOptions:
        return HttpOptions(
            base_url=self.url,
            headers=self.headers,
            timeout=httpx.Timeout(120, connect=10),
            trust_env=False,
            proxy=httpx.Proxy(self.proxy, ssl_context=self._proxy_trust) if self.proxy else None,
            verify=self._trust or True,
        )

    def stream_options(self, path: str) -> StreamOptions:
        uri = f"ws{self.url.removeprefix('http')}{path}"
        options = StreamOptions(uri=uri, additional_headers=self.headers, max_size=None, proxy=self.proxy)
        if self._trust:
            options["ssl"] = self._trust
        if self._proxy_trust:
            options["proxy_ssl"] = self._proxy_trust
        return options


def proxy_for(url: SplitResult) -> str | None:
    """HTTP_PROXY or HTTPS_PROXY by the URL's scheme, else ALL_PROXY, unless NO_PROXY names the host."""
    proxies = getproxies()
    proxy = proxies.get(url.scheme) or proxies.get("all")
    exempt = {entry.strip() for entry in proxies.get("no", "").split(",")}
    if not proxy or exempt & {"*", url.hostname, f"{url.scheme}://{url.hostname}", f"{url.scheme}://{url.netloc}"}:
        return None
    return None if proxy_bypass(url.netloc.rpartition("@")[2]) else proxy if "://" in proxy else f"http://{proxy}"


def trust_store() -> ssl.SSLContext:
    """The certificates of SSL_CERT_FILE or SSL_CERT_DIR. With neither, those of certifi and of the system."""
    named = next(filter(os.environ.get, ("SSL_CERT_FILE", "SSL_CERT_DIR")), None)
    try:
        context = httpx.create_ssl_context()
    except OSError as error:
        raise InputError(named or "", f"the certificates could not be read: {error}") from None
    if named is None:
        context.load_default_certs()
    return context


class Retries:
    """Pauses that double, with jitter, and last at least as long as `Retry-After` asks, within the client's patience.

    A service that has never answered gets a few seconds at most: the address is more likely wrong.
    """

    def __init__(self, endpoint: Endpoint) -> None:
        self.endpoint = endpoint
        self.count, self.since = 0, 0.0

    def succeeded(self) -> None:
        self.endpoint.reached, self.count = True, 0

    def pause(self, error: ShortlistError, retry_after: str = "") -> float:
        """The seconds to wait before the next try. Raises `error` if there is to be none."""
        endpoint, asked = self.endpoint, _seconds(retry_after)
        self.since, self.count = self.since if self.count else time.monotonic(), self.count + 1
        left = self.since + (endpoint.patience if endpoint.reached else min(endpoint.patience, 3)) - time.monotonic()
        if left <= asked or not isinstance(error, ServiceError) or error.status not in (None, *PASSING):
            raise error from None
        return min(asked + 0.1 * 2 ** min(self.count, 6) * _JITTER.uniform(0.5, 1), left)

    def after_error(self, error: Exception) -> float:
        if isinstance(error, InvalidStatus):
            self.endpoint.reached, response = True, error.response
            retry_after = "".join(response.headers.get_all("Retry-After")[:1])
            return self.pause(refusal(response.status_code, bytes(response.body)), retry_after)
        if isinstance(error, ConnectionClosed) and error.rcvd and error.rcvd.code == 4404:
            return self.pause(ServiceError(error.rcvd.reason, 404))
        return self.pause(ServiceError(f"could not reach {self.endpoint}: {str(error) or type(error).__name__}"))

    def after_response(self, response: httpx.Response) -> float | None:
        """None if the response is the answer."""
        self.endpoint.reached = True
        if response.is_success or (response.request.method == "DELETE" and response.status_code == 404 and self.count):
            return None
        return self.pause(refusal(response.status_code, response.content), response.headers.get("Retry-After", ""))


def _seconds(retry_after: str) -> float:
    """The header holds seconds or a date. Anything else asks for no wait."""
    try:
        if retry_after.strip().isdecimal():
            return float(retry_after)
        return max(parsedate_to_datetime(retry_after).timestamp() - time.time(), 0.0)
    except (ValueError, OverflowError):
        return 0.0


def refusal(status: int, body: bytes) -> ShortlistError:
    try:
        problem = json.loads(body)
        detail, field = str(problem["detail"]), problem.get("field") or ""
    except (ValueError, KeyError, TypeError):
        return ServiceError(f"the service answered {status}", status)
    if status == 401:
        detail = "the service refused the token; give Client(token=...) or set SHORTLIST_TOKEN"
    return InputError(field, detail.removeprefix(f"{field}: ")) if status == 422 else ServiceError(detail, status)


def is_clean_end(error: Exception) -> bool:
    """The service closes a stream with 1000 only when the job has no more events."""
    return isinstance(error, ConnectionClosed) and error.rcvd is not None and error.rcvd.code == 1000
