"""How a client reaches the service: the address, the proxy, the trusted certificates and the retries."""

from __future__ import annotations

import json
import os
import ssl
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from email.utils import parsedate_to_datetime
from pathlib import Path
from typing import Any, NotRequired, TypedDict
from urllib.parse import SplitResult, urlsplit
from urllib.request import getproxies, proxy_bypass

import httpx
import tenacity
from websockets.exceptions import ConnectionClosed, InvalidStatus, WebSocketException

from shortlist.base.errors import InputError, ServiceError, ShortlistError
from shortlist.service.settings import default_data_dir, is_loopback
from shortlist.service.store.address import listening_at

DEFAULT_URL = "http://127.0.0.1:8000"
PASSING = (429, 502, 503, 504)
CONNECT_SECONDS = 10.0
UNANSWERED_SECONDS = 3.0  # the patience with a service that has never answered: the address is more likely wrong


class PassingError(ServiceError):
    """A failure that may pass. The service asked for a wait of `retry_after` seconds."""

    def __init__(self, message: str, status: int | None = None, retry_after: float = 0.0) -> None:
        super().__init__(message, status)
        self.retry_after = retry_after


class HttpOptions(TypedDict):
    base_url: str
    auth: Callable[[httpx.Request], httpx.Request] | None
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
    host: NotRequired[str]
    ssl: NotRequired[ssl.SSLContext]
    proxy_ssl: NotRequired[ssl.SSLContext]


class Endpoint:
    """A service's address, with the token, the proxy and the certificates that go with it.

    They are chosen here, because httpx and websockets each have a rule of their own.
    """

    def __init__(self, url: str | None, token: str | None, patience: float) -> None:
        self.url = (url or os.environ.get("SHORTLIST_URL") or DEFAULT_URL).rstrip("/")
        parts = urlsplit(self.url)
        if parts.scheme not in ("http", "https") or not parts.hostname:
            raise InputError("url", f"must start with http:// or https:// (got {self.url!r})")
        self.url = parts.scheme + self.url[len(parts.scheme) :]  # in lower case
        self.local = is_loopback(parts.hostname)
        token = token or os.environ.get("SHORTLIST_TOKEN")
        self.headers = {"Authorization": f"Bearer {token.strip()}"} if token else {}
        self._folder = None
        if not token and self.local and parts.scheme == "http":
            self._folder = Path(os.environ.get("SHORTLIST_DATA_DIR") or default_data_dir())
        self._signed = False  # whether the latest request had the data folder's token
        self.proxy = None if self.local else proxy_for(parts)
        self._trust = trust_store() if parts.scheme == "https" else None
        self._proxy_trust = trust_store() if self.proxy and self.proxy.startswith("https:") else None
        self.patience = patience
        self.reached = False

    def __str__(self) -> str:
        through = self.proxy and urlsplit(self.proxy).netloc.rpartition("@")[2]  # without its password
        return f"{self.url} through the proxy {through}" if through else self.url

    def _own_service(self) -> tuple[str, dict[str, str]] | None:
        """Return the address and the token of the data folder's service, if that is what listens at the URL now.

        "localhost" stands for two addresses, and another program may have the port on the other one.
        """
        self._signed, parts = False, urlsplit(self.url)
        if self._folder is None or (bound := listening_at(self._folder)) is None:
            return None
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(bound[0], bound[0])
        if bound[1] == (parts.port or 80) and parts.hostname in (host, "localhost") and is_loopback(host):
            with suppress(OSError):
                headers = {"Authorization": f"Bearer {(self._folder / 'token').read_text().strip()}"}
                self._signed = True
                return host, headers
        return None

    def _sign(self, request: httpx.Request) -> httpx.Request:
        if own := self._own_service():
            request.url = request.url.copy_with(host=own[0])
            request.headers.update(own[1])
        return request

    @contextmanager
    def translating_errors(self) -> Iterator[None]:
        """Raise the errors of httpx and websockets as Shortlist's own."""
        try:
            yield
        except InvalidStatus as error:
            retry_after = "".join(error.response.headers.get_all("Retry-After")[:1])
            raise self.refusal(error.response.status_code, bytes(error.response.body), retry_after) from None
        except (httpx.TransportError, OSError, EOFError, WebSocketException) as error:
            if isinstance(error, ConnectionClosed) and error.rcvd and error.rcvd.code in (4401, 4404):
                raise ServiceError(error.rcvd.reason, error.rcvd.code - 4000) from None
            raise PassingError(f"could not reach {self}: {str(error) or type(error).__name__}") from None

    def check(self, response: httpx.Response, repeated: bool) -> None:
        """Raise a refusal as an error. A `repeated` DELETE that finds nothing has done its work."""
        self.reached, status = True, response.status_code
        if not (response.is_success or (repeated and (response.request.method, status) == ("DELETE", 404))):
            raise self.refusal(status, response.content, response.headers.get("Retry-After", ""))

    def refusal(self, status: int, body: bytes, retry_after: str) -> ShortlistError:
        """Make the error for an answer that is no success."""
        self.reached = True
        try:
            problem = json.loads(body)
            detail, field = str(problem["detail"]), problem.get("field") or ""
        except (ValueError, KeyError, TypeError):
            detail, field = f"the service answered {status}", ""
        if status == 401:
            detail = "the service refused the token; give Client(token=...) or set SHORTLIST_TOKEN"
        if status in PASSING or (status == 401 and not self._signed and self._own_service()):  # it has just started
            return PassingError(detail, status, _seconds(retry_after))
        return InputError(field, detail.removeprefix(f"{field}: ")) if status == 422 else ServiceError(detail, status)

    def http_options(self) -> HttpOptions:
        return HttpOptions(
            base_url=self.url,
            auth=self._sign if self._folder else None,
            headers=self.headers,
            timeout=httpx.Timeout(120, connect=CONNECT_SECONDS),
            trust_env=False,
            proxy=httpx.Proxy(self.proxy, ssl_context=self._proxy_trust) if self.proxy else None,
            verify=self._trust or True,
        )

    def stream_options(self, path: str) -> StreamOptions:
        uri = f"ws{self.url.removeprefix('http')}{path}"
        options = StreamOptions(uri=uri, additional_headers=self.headers, max_size=None, proxy=self.proxy)
        if own := self._own_service():
            options["host"], options["additional_headers"] = own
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


class Patience:
    """When one call is tried again: after pauses that double and obey `Retry-After`, until the patience is spent."""

    def __init__(self, endpoint: Endpoint) -> None:
        self.endpoint = endpoint
        self._first_failure: float | None = None

    def policy(self) -> dict[str, Any]:
        """Return the arguments of tenacity's `Retrying`."""
        backoff = tenacity.wait_exponential(0.1, max=3) + tenacity.wait_random_exponential(0.1, max=3)
        return {
            "retry": tenacity.retry_if_exception_type(PassingError),
            "wait": lambda state: min(_asked(state) + backoff(state), self._left()),
            "stop": lambda state: self._left() <= _asked(state),
            "reraise": True,
        }

    def seconds_to_connect(self) -> float:
        """Return how long the next try may take to connect."""
        return CONNECT_SECONDS if self._first_failure is None else min(max(self._left(), 1), CONNECT_SECONDS)

    def _left(self) -> float:
        """Count from the first failure, since a long upload may come before it."""
        self._first_failure = self._first_failure or time.monotonic()
        allowed = self.endpoint.patience if self.endpoint.reached else min(self.endpoint.patience, UNANSWERED_SECONDS)
        return self._first_failure + allowed - time.monotonic()


def _asked(state: tenacity.RetryCallState) -> float:
    return float(getattr(state.outcome and state.outcome.exception(), "retry_after", 0))


def _seconds(retry_after: str) -> float:
    """The header holds seconds or a date. Anything else asks for no wait."""
    try:
        if retry_after.strip().isdecimal():
            return float(retry_after)
        return max(parsedate_to_datetime(retry_after).timestamp() - time.time(), 0.0)
    except (ValueError, OverflowError):
        return 0.0
