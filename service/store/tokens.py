"""Named tokens. Only their hashes are kept: a token is 256 random bits, so a slow hash would add nothing."""

from __future__ import annotations

import hashlib
import re
import secrets
from typing import NamedTuple, TypedDict

from shortlist.base.errors import InputError, unknown
from shortlist.service.store.database import Database, timestamp

NAME = re.compile(r"\w[\w.@-]{0,63}")


class Caller(NamedTuple):
    """Who holds a token. `token_id` tells a token from an earlier one of the same name."""

    name: str
    sends_code: bool
    token_id: str = ""


SERVICE = Caller("service", True)
"""The holder of the service's own token, who also owns the jobs from before there were owners."""


def _digest(secret: str) -> str:
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


class TokenEntry(TypedDict):
    name: str
    sends_code: bool
    created_at: str


class Tokens:
    """Nothing is cached, so a running service sees at once what another process creates or revokes."""

    def __init__(self, db: Database) -> None:
        self.db = db

    def create(self, name: str, sends_code: bool) -> str:
        """The new token, which cannot be had again."""
        if not NAME.fullmatch(name):
            raise InputError("NAME", "must be 1 to 64 letters, digits and . _ @ -, starting with a letter or digit")
        if name.casefold() == SERVICE.name:
            raise InputError("NAME", f"{SERVICE.name!r} stands for the service's own token")
        secret = f"sl_{secrets.token_urlsafe(32)}"
        with self.db.transaction() as db:
            row = name, secrets.token_hex(8), _digest(secret), sends_code, timestamp()
            if not db.execute("INSERT OR IGNORE INTO tokens VALUES (?, ?, ?, ?, ?)", row).rowcount:
                raise InputError("NAME", f"there is a token named {name!r} already; revoke it first")
        return secret

    def revoke(self, name: str) -> None:
        with self.db.transaction() as db:
            found = db.execute("DELETE FROM tokens WHERE name = ?", (name,)).rowcount
        if not found:
            raise InputError("NAME", unknown("token", name, [token["name"] for token in self.all()]))

    def all(self) -> list[TokenEntry]:
        rows = self.db.query("SELECT name, sends_code, created_at FROM tokens ORDER BY name")
        return [TokenEntry(name=name, sends_code=bool(code), created_at=when) for name, code, when in rows]

    def holder(self, secret: str) -> Caller | None:
        return self._find("hash", _digest(secret))

    def by_id(self, token_id: str) -> Caller | None:
        return self._find("id", token_id)

    def _find(self, column: str, value: str) -> Caller | None:
        rows = self.db.query(f"SELECT name, sends_code, id FROM tokens WHERE {column} = ?", value)
        return next((Caller(name, bool(sends_code), token_id) for name, sends_code, token_id in rows), None)
