"""YAML without its silent surprises.

PyYAML follows YAML 1.1, where 1e-3 is text, 010 is 8, 1:30 is 90 and the country NO is false. Here numbers are
those of YAML 1.2, and a value that the two versions read differently is an error wherever no schema settles it.
A plain reader of 1.2 would not do: it gives a model [yes, no] as two texts, both of which count as true.
"""

from __future__ import annotations

import re
from typing import Any

import yaml

from shortlist.base.errors import InputError

MAX_VALUES = 5_000_000  # with aliases expanded

_TAG = "tag:yaml.org,2002:"
_FLOAT = re.compile(r"[-+]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]+)?")
_TWO_WAYS = re.compile(r"yes|no|on|off|[-+]?0[0-9]+|[-+]?[0-9]+(:[0-5]?[0-9])+(\.[0-9]*)?", re.IGNORECASE)
_FREE_FORM = ("grid", "rows", "params")


def parse_yaml(text: str) -> Any:
    loader = None
    try:
        loader = yaml.SafeLoader(text)
        root = loader.get_single_node()
        if root is None:
            return None
        if _settle(root, False, {}) > MAX_VALUES:
            raise InputError("", f"its aliases expand to more than {MAX_VALUES:,} values")
        return loader.construct_document(root)
    except InputError:
        raise
    except yaml.MarkedYAMLError as error:
        line = f" at line {error.problem_mark.line + 1}" if error.problem_mark else ""
        hint = "; indent with spaces, not tabs" if "'\\t'" in str(error.problem) else ""
        raise InputError("", f"is not valid YAML: {error.problem}{line}{hint}") from None
    except (yaml.YAMLError, ValueError) as error:
        raise InputError("", f"is not valid YAML: {error}") from None
    finally:
        if loader:
            loader.dispose()


def _settle(node: yaml.Node, free: bool, sizes: dict[yaml.Node, float]) -> float:
    """Retag and check a node, and return how many values it stands for. `free` marks a user's own values."""
    if node in sizes:
        return sizes[node]
    sizes[node] = float("inf")  # what it is if it holds itself
    size = 1.0
    if isinstance(node, yaml.ScalarNode):
        _settle_scalar(node, free)
    elif isinstance(node, yaml.SequenceNode):
        size += sum(_settle(item, free, sizes) for item in node.value)
    else:
        seen = set()
        for key, value in node.value:
            line = key.start_mark.line + 1
            if not isinstance(key, yaml.ScalarNode):
                raise InputError("", f"line {line}: a key must be a name; put quotes around text that has braces")
            if key.value in seen:
                raise InputError("", f"line {line}: the key {key.value!r:.60} is given twice; remove one")
            seen.add(key.value)
            key.tag = key.tag if key.tag == f"{_TAG}merge" else f"{_TAG}str"
            size += _settle(value, free or key.value in _FREE_FORM, sizes)
    sizes[node] = size
    return size


def _settle_scalar(node: yaml.ScalarNode, free: bool) -> None:
    if node.style is not None:
        return
    text = node.value
    untagged = node.end_mark.index - node.start_mark.index == len(text)
    if _TWO_WAYS.fullmatch(text) or (free and re.fullmatch(r"[-+]?[0-9]+,[0-9]+|[“‘].*[”’]", text)):
        if free:
            raise InputError(
                "",
                f"line {node.start_mark.line + 1}: {text} can be read in two ways. Put straight quotes around text, "
                "write a boolean as true or false, and a number with a decimal point and no leading zero",
            )
        node.tag = f"{_TAG}str"
    elif untagged and node.tag == f"{_TAG}str" and _FLOAT.fullmatch(text):
        node.tag = f"{_TAG}float"
