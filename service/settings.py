"""The service's settings. Each is also a SHORTLIST_* environment variable."""

from __future__ import annotations

import ipaddress
import os
import secrets
from pathlib import Path
from typing import Any, Literal

from pydantic import Field, SecretStr, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from shortlist.base import archive
from shortlist.base.errors import InputError

DEFAULT_PORT = 8000


def default_data_dir() -> Path:
    return Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local" / "share") / "shortlist"


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="SHORTLIST_", env_ignore_empty=True)

    host: str = "127.0.0.1"
    port: int = Field(DEFAULT_PORT, ge=0, le=65535)
    data_dir: Path = Field(default_factory=default_data_dir)
    token: SecretStr | None = None
    ray_address: str | None = None
    ray_head: str | None = None
    cpus: int | None = Field(None, ge=1)
    allow_code: bool | None = None
    allowed_hosts: str = ""
    root_path: str = Field("", pattern=r"^(/[\w.~-]+)*$")
    retention_days: float | None = Field(None, gt=0, le=36_500)
    max_running: int = Field(4, ge=1)
    max_queued: int = Field(1000, ge=1)
    slice_seconds: float = Field(30.0, gt=0)
    checkpoint_seconds: float = Field(5.0, gt=0)
    max_body_mb: float = Field(64, gt=0)
    max_upload_mb: float = Field(1024, gt=0)
    upload_memory_mb: float = Field(2048, ge=512)
    log_format: Literal["json", "text"] | None = None

    @field_validator("port", mode="before")
    @classmethod
    def _not_a_service_link(cls, value: Any) -> Any:
        """Beside a Service named shortlist, Kubernetes sets SHORTLIST_PORT to tcp://ADDRESS:PORT in every pod."""
        return DEFAULT_PORT if isinstance(value, str) and value.startswith("tcp://") else value

    @field_validator("root_path", mode="before")
    @classmethod
    def _one_leading_slash(cls, value: Any) -> Any:
        return f"/{value.strip('/')}".rstrip("/") if isinstance(value, str) else value

    @property
    def accepts_code(self) -> bool:
        """Whether jobs may bring code. Unless it is set: only where no other machine, or proxy, is meant to call."""
        is_local = is_loopback(self.host) and not self.allowed_hosts.strip()
        return is_local if self.allow_code is None else self.allow_code

    def resolve_token(self) -> str:
        """The token given, or one made once and kept in the data folder for its owner alone."""
        path = self.data_dir / "token"
        if self.token is not None:
            token = self.token.get_secret_value().strip()
        elif path.exists() and (token := path.read_text().strip()):
            path.chmod(0o600)
        else:
            token = secrets.token_urlsafe(32)
            archive.write(path, f"{token}\n".encode())
        if not (token and token.isascii() and token.isprintable()):
            raise InputError("SHORTLIST_TOKEN", "must be printable ASCII, and not empty")
        return token
