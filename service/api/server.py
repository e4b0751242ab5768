"""Runs the service until it is told to stop."""

from __future__ import annotations

import os
import signal
import socket
import sys
import threading
from contextlib import ExitStack

import uvicorn

from shortlist.base.errors import InputError, ServiceError
from shortlist.service.api import logs
from shortlist.service.api.app import create_app
from shortlist.service.api.ray_head import Head
from shortlist.service.cluster.link import SECRETS
from shortlist.service.cluster.runtime import Runtime
from shortlist.service.scheduler import Scheduler
from shortlist.service.settings import Settings, is_loopback
from shortlist.service.store import address
from shortlist.service.store.data_folder import DataFolder
from shortlist.service.web.credentials import CODE_SECONDS, Credentials


def _listen(settings: Settings) -> socket.socket:
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        listener = socket.create_server((settings.host, settings.port), family=family, backlog=2048)
    except OSError as error:
        raise InputError("--port", f"cannot listen on {settings.host}:{settings.port}: {error.strerror}") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def greeting(settings: Settings, port: int, credentials: Credentials, terminal: bool) -> str:
    """It never holds the token. Nor does it hold a link when it goes to a log whose readers can reach the service."""
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(settings.host, settings.host)
    url = f"http://{f'[{host}]' if ':' in host else host}:{port}"
    lines = [f"Shortlist is serving at {url}"]
    if terminal or is_loopback(settings.host):
        lines.append(f"Sign in (once, within {CODE_SECONDS // 60} minutes): {credentials.link(url)}")
    if settings.token is None:
        lines.append(f"Its token is in {settings.data_dir / 'token'}")
    return "\n".join(lines)


def _stop_when(stopping: threading.Event, server: uvicorn.Server) -> None:
    stopping.wait()
    server.should_exit = True


def serve(settings: Settings) -> None:
    """SIGTERM or Ctrl-C checkpoints the running jobs and returns. If a head that it started dies, it raises."""
    logs.configure(settings.log_format)
    stopping = threading.Event()
    with ExitStack() as stack:
        store = DataFolder(settings.data_dir)
        stack.callback(store.close)
        credentials = Credentials(settings.resolve_token(), named=store.tokens)
        for name in SECRETS:
            os.environ.pop(name, None)
        listener = stack.enter_context(_listen(settings))
        for number in (signal.SIGTERM, signal.SIGINT):  # uvicorn raises the signal again once it has stopped
            signal.signal(number, lambda *_: stopping.set())
        if head := settings.ray_head and Head(settings.ray_head, stopping.set):
            stack.callback(head.close)  # these run last to first, so Ray outlasts the checkpoints
        runtime = Runtime(settings.ray_address or ("auto" if head else None), settings.cpus, serving=True)
        stack.callback(runtime.close)
        scheduler = Scheduler(settings, store, runtime)
        stack.callback(scheduler.close)
        config = uvicorn.Config(
            create_app(scheduler, credentials),
            log_config=None,
            access_log=False,
            server_header=False,
            ws_max_size=4096,
            ws_per_message_deflate=False,
            timeout_graceful_shutdown=3,
        )
        server = uvicorn.Server(config)
        threading.Thread(target=_stop_when, args=(stopping, server), daemon=True).start()
        print(greeting(settings, listener.getsockname()[1], credentials, sys.stdout.isatty()), flush=True)
        with listener, address.published(settings.data_dir, *listener.getsockname()[:2]):
            server.run([listener.dup()])  # uvicorn closes its own, and the port must be ours while it is published
        if head and head.death:
            runtime.close()  # there is no checkpoint to wait for
            raise ServiceError(head.death)
