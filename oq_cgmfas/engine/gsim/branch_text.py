"""A GSIM with its arguments, as the text of a logic tree's branch."""

import json
import re
from collections.abc import Iterator
from typing import Any


def branch_text(gsim: dict[str, dict[str, Any]]) -> str:
    """TOML for ``{NAME: arguments}``, with one header and a line for each value.

    Tables become dotted keys, which the engine's parser reads more surely than nested inline ones.
    """
    [(name, arguments)] = gsim.items()
    return "\n".join([f"[{name}]", *_lines("", arguments)])


def _lines(prefix: str, table: dict[str, Any]) -> Iterator[str]:
    for key, value in table.items():
        path = prefix + (key if re.fullmatch(r"[\w-]+", key, re.ASCII) else _value(key))
        if isinstance(value, dict) and value:
            yield from _lines(path + ".", value)
        else:
            yield f"{path} = {_value(value)}"


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(_lines("", value)) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_value, value)) + "]"
    # JSON's strings, booleans and whole numbers are also TOML's.
    return repr(float(value)) if isinstance(value, float) else json.dumps(value, ensure_ascii=False)
