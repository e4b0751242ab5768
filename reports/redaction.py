"""Leaves keys and passwords out of a job that others will read.

A secret is known by its name (`api_key`, `--password`), by its place (in a URL, after `Bearer`) or by its look. Where
that is in doubt the text is left out: a reader can put a harmless value back, and cannot take a key back.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from typing import Any

LEFT_OUT = "[left out]"
SHORTEST_QUOTED = 4  # characters; a shorter secret is not looked for in messages, where it would match by chance

_SECRET_NAME = (
    r"(?:pass(?:word|wd|phrase|code)|secret|token|credentials?|cookie|authorization|licen[cs]e|signature"
    r"|(?:api|access|account|private|secret|licen[cs]e)[-_ ]?key|(?<![a-z])(?:pass|pwd?|auth|pin|sig))"
)
_VALUE = r"""[^\s"'&;,{}]+"""
_IN_ANY_TEXT = [
    r"://(?P<secret>[^/\s\"']+)@",
    rf"://[^\s\"']*?[?&]key=(?P<secret>{_VALUE})",
    rf"(?:[?&;]|--){_SECRET_NAME}=(?P<secret>{_VALUE})",
    r"\b(?:Bearer|Basic) +(?P<secret>(?=[\w.~+/=-]*[\d=])[\w.~+/=-]{4,})",
    rf"""{_SECRET_NAME}["']?\]?(?:: *str)?\s*[=:]\s*b?(?P<quote>["'])(?P<secret>[^\n{{]+?)(?P=quote)""",
    r"-----BEGIN [A-Z ]*PRIVATE KEY-----(?P<secret>[^-]+)",
]
_IN_CODE = [
    r"""key["']?\]?\s*[=:]\s*["'](?P<secret>(?=[\w+/=-]*\d)[\w+/=-]{6,})["']""",
    r"(?<![\w+-])(?P<secret>(?:sk|pk|ghp|glpat|xox\w)[-_](?=[\w-]*\d)[\w-]{4,})",
    r"(?<![a-z\d])(?P<secret>(?=(?:[a-z]*\d){2})(?=(?:\d*[a-z]){2})[a-z\d]{20,})",
]
_IN_SETTINGS = [
    rf"{_SECRET_NAME}(?: *[=:] *)(?:Bearer +|Basic +|Token +)?+(?P<secret>{_VALUE})",
    rf"(?<!\S)--?[\w-]*?{_SECRET_NAME} +(?P<secret>{_VALUE})",
    rf"(?<!\S)(?:-u|--user)[ =]*[^\s:]+:(?P<secret>{_VALUE})",
]
_PATTERNS = {
    "code": [re.compile(each, re.IGNORECASE) for each in _IN_ANY_TEXT + _IN_CODE],
    "setting": [re.compile(each, re.IGNORECASE) for each in _IN_ANY_TEXT + _IN_SETTINGS + _IN_CODE],
}
_NAMES_A_SECRET = re.compile(rf"{_SECRET_NAME}$", re.IGNORECASE)
_NAMES_A_KEY = re.compile(r"key$|^-p$|^-u$|^--user$", re.IGNORECASE)  # as often a sort key, a port or a flag
_PLAIN_WORD = re.compile(r"[a-z_]{1,11}|[-+\d.e]{1,7}|\{\w+\}|[\w./\\-]+\.[a-z]{1,7}", re.IGNORECASE)
_LOOKS_RANDOM = re.compile(r"(?=.*\d{3}|.*\d[a-z]+\d)(?=.*[a-z]{2})(?![-_])[\w+/=!@#$%^*-]{6,}", re.IGNORECASE)


class Redactor:
    """Replaces secrets with `LEFT_OUT`, and collects them in `found`."""

    def __init__(self) -> None:
        self.found: set[str] = set()

    def job(self, job: Mapping[str, Any]) -> dict[str, Any]:
        """Return a copy of a job without the secrets in its settings and its code."""
        job = dict(job)
        if isinstance(model := job.get("model"), Mapping) and not model.get("name"):
            job["model"] = self._code_spec(model)
        for part, key in (("procedure", "code"), ("systems", "where_code")):
            if isinstance(job.get(part), Mapping) and job[part].get(key):
                job[part] = job[part] | {key: self._code_spec(job[part][key])}
        if isinstance(job.get("workers"), Mapping) and job["workers"].get("runtime_env"):
            job["workers"] = job["workers"] | {"runtime_env": self.setting(job["workers"]["runtime_env"])}
        return job

    def _code_spec(self, spec: Mapping[str, Any]) -> dict[str, Any]:
        clean = dict(spec) | {key: self.setting(spec[key]) for key in ("params", "env") if spec.get(key)}
        if command := spec.get("command"):
            clean["command"] = [self.code(command[0]), *self.setting(command[1:])]
        if spec.get("source"):
            clean["source"] = self.code(spec["source"])
        if modules := spec.get("modules"):
            clean["modules"] = {name: each | {"source": self.code(each["source"])} for name, each in modules.items()}
        if inputs := spec.get("inputs"):
            clean["inputs"] = {name: self._text(text, "setting") for name, text in inputs.items()}
        return clean

    def code(self, source: str) -> str:
        """Return source code without the secrets that are written into it."""
        return self._text(source, "code")

    def setting(self, value: Any, name: str = "") -> Any:
        """Return a setting without its secrets. In a list of arguments, a flag names the value that follows it."""
        if isinstance(value, Mapping):
            inherited = name if _NAMES_A_SECRET.search(name) else ""
            return {key: self.setting(each, inherited or str(key)) for key, each in value.items()}
        if isinstance(value, list):
            flags = [each if isinstance(each, str) and re.fullmatch(r"--?[\w-]+", each) else name for each in value]
            return [self.setting(each, flag) for each, flag in zip(value, [name, *flags], strict=False)]
        if type(value) is int and value >= 1000 and _NAMES_A_SECRET.search(name):
            return self._hide(str(value))
        if not isinstance(value, str) or not value or re.fullmatch(r"\{\w+\}", value):
            return value
        if _NAMES_A_SECRET.search(name) or _LOOKS_RANDOM.fullmatch(value):
            return self._hide(value)
        if _NAMES_A_KEY.search(name) and not _PLAIN_WORD.fullmatch(value):
            return self._hide(value)
        flag, equals, given = value.partition("=")
        if equals and re.fullmatch(r"[\w-]+", flag) and not re.search(r"[\s;]", given):
            return f"{flag}={self.setting(given, flag)}"
        return self._text(value, "setting")

    def _text(self, text: str, kind: str) -> str:
        def replace(match: re.Match[str]) -> str:
            start, end = match.span("secret")
            if match.string.startswith(LEFT_OUT, start):
                return match[0]
            return match.string[match.start() : start] + self._hide(match["secret"]) + match.string[end : match.end()]

        for pattern in _PATTERNS[kind]:
            text = pattern.sub(replace, text)
        return text

    def _hide(self, secret: str) -> str:
        self.found.add(secret)
        return LEFT_OUT


def without_observations(job: Mapping[str, Any]) -> dict[str, Any]:
    """Copy a job with no values in the observations of its uncertain inputs. A table keeps its columns' names."""

    def emptied(given: Mapping[str, Any]) -> dict[str, Any]:
        if (observed := given.get("observed")) is None:
            return dict(given)
        return {**given, "observed": {name: [] for name in observed} if isinstance(observed, Mapping) else []}

    inputs = {name: emptied(given) for name, given in job.get("uncertain", {}).items()}
    return {**job, "uncertain": inputs} if inputs else dict(job)


def secrets_in(job: Mapping[str, Any]) -> set[str]:
    """Find the secrets in a job's settings and code."""
    (redactor := Redactor()).job(job)
    return redactor.found


def without_quoted(report: Mapping[str, Any], secrets: Collection[str]) -> Any:
    """Copy a result or a progress report without the secrets that a model's own errors and warnings quote."""
    known = sorted((each for each in secrets if len(each) >= SHORTEST_QUOTED), key=len, reverse=True)

    def clean(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: each if key in ("code", "system") else clean(each) for key, each in value.items()}
        if isinstance(value, list):
            return list(map(clean, value))
        for secret in known if isinstance(value, str) else ():
            value = value.replace(secret, LEFT_OUT) if secret in value else value
        return value

    return dict(report) | {
        key: clean(report[key]) for key in ("warnings", "warning_codes", "excluded") if key in report
    }
