"""Digest what code does, leaving out its comments, docstrings and layout."""

from __future__ import annotations

import ast
import dis
import hashlib
from functools import lru_cache
from pathlib import Path
from types import CodeType
from typing import NamedTuple

_LAYOUT = {"NOP", "EXTENDED_ARG", "PUSH_NULL", "NOT_TAKEN"}  # the compiler places these by line, or by the imports
_DESCRIPTIONS = ("__doc__", "__qualname__", "__firstlineno__")
_COMMENTS = {".r": b"#", ".jl": b"#", ".sh": b"#", ".m": b"%", ".js": b"//", ".java": b"//"}
MOST_READ = 256 << 20  # bytes at each end of a file


class CodeDigest(NamedTuple):
    """A piece of code's digest, with what it refers to: the names that it uses, its texts, and what it imports."""

    digest: str
    names: tuple[str, ...] = ()
    texts: tuple[str, ...] = ()
    imports: tuple[str, ...] = ()
    globals: tuple[str, ...] = ()


def digest_of(*pieces: object) -> str:
    """Digest some values that `repr` gives whole."""
    return hashlib.sha256(ascii(pieces).encode()).hexdigest()[:20]


@lru_cache(maxsize=4096)
def read_code(code: CodeType) -> CodeDigest:
    """Read a function's bytecode, with the functions that it defines. The digest holds for one version of Python."""
    steps: list[tuple[str, object]] = []
    bytecode, places = dis.Bytecode(code), dict[int, int]()  # from offsets to steps
    names, texts, imports, globals_ = list(code.co_names), list[str](), list[str](), list[str]()

    def constant(value: object) -> object:
        if isinstance(value, CodeType):
            inner = read_code(value)
            for ours, theirs in zip((names, texts, imports, globals_), inner[1:], strict=True):
                ours.extend(theirs)
            return inner.digest
        if isinstance(value, tuple | frozenset):
            items = list(map(constant, value))
            return items if isinstance(value, tuple) else ("set", sorted(map(ascii, items)))
        texts.extend([value] if isinstance(value, str) else [])
        return value

    for each in bytecode:
        places[each.offset], name = len(steps), each.opname.replace("LOAD_METHOD", "LOAD_ATTR")
        if name == "STORE_NAME" and each.argval in _DESCRIPTIONS:
            steps.pop()
        elif name.count("FAST") == 2:  # two steps that share a line are fused
            steps += zip(
                (part + "FAST" for part in name.replace("FAST_", "FAST").split("FAST")), each.argval, strict=False
            )
        elif each.opcode in (*dis.hasjrel, *dis.hasjabs):
            steps.append((f"to {name}", each.argval))
        elif name not in _LAYOUT:
            steps.append((name, constant(each.argval) if each.opcode in dis.hasconst else each.argval))
            imports += [each.argval] * (name == "IMPORT_NAME")
            globals_ += [each.argval] * (name in ("LOAD_GLOBAL", "LOAD_NAME"))
    steps = [(name, places.get(to) if name.startswith("to ") else to) for name, to in steps]  # type: ignore[call-overload]
    handlers = [[places.get(at) for at in entry[:3]] for entry in getattr(bytecode, "exception_entries", ())]
    arguments = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    return CodeDigest(digest_of(arguments, steps, handlers), *map(_distinct, (names, texts, imports, globals_)))


def _distinct(items: list[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(items))


@lru_cache(maxsize=256)
def read_source(source: str | bytes, is_run: bool = False) -> CodeDigest:
    """Read Python source. Unless it `is_run` as a program, what stands under its `__main__` guard is left out."""
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError, RecursionError):
        return CodeDigest(digest_of(source))
    if not is_run:
        tree.body = [
            it for it in tree.body if not (isinstance(it, ast.If) and _is_main_guard(it.test) and not it.orelse)
        ]
    names, texts, imports = list[str](), list[str](), list[str]()
    for node in ast.walk(tree):
        if isinstance(body := getattr(node, "body", None), list):
            body[:] = [it for it in body if not (isinstance(it, ast.Expr) and isinstance(it.value, ast.Constant))]
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            texts.append(node.value)
        elif isinstance(node, ast.Import | ast.ImportFrom):
            imports += [getattr(node, "module", None) or alias.name for alias in node.names]
        elif isinstance(node, ast.Name | ast.Attribute):
            names.append(node.id if isinstance(node, ast.Name) else node.attr)
    return CodeDigest(digest_of(ast.dump(tree)), *map(_distinct, (names, texts, imports)))


def _is_main_guard(test: ast.expr) -> bool:
    return ast.unparse(test) in ("__name__ == '__main__'", "'__main__' == __name__")


@lru_cache(maxsize=4096)
def read_file(path: Path, size: int, stamp: int, is_run: bool) -> CodeDigest:
    """Read a script or a data file. Its `size` and the `stamp` of its last change keep the cache current."""
    if path.suffix == ".py":
        return read_source(path.read_bytes(), is_run)
    if mark := _COMMENTS.get(path.suffix.casefold()):
        lines = [line.strip() for line in path.read_bytes().splitlines()]
        kept = [line for line in lines if line and not (line.startswith(mark) and line[1:2] not in (b"=", b"{", b"}"))]
        quoted = [text.decode(errors="replace") for line in kept for text in line.replace(b"'", b'"').split(b'"')[1::2]]
        return CodeDigest(digest_of(kept), texts=_distinct(quoted))
    digest = hashlib.sha256(str(size).encode())
    with path.open("rb") as file:
        while block := file.read(1 << 20):
            digest.update(block)
            if MOST_READ <= file.tell() < size - MOST_READ:
                file.seek(size - MOST_READ)
    return CodeDigest(digest.hexdigest()[:20])
