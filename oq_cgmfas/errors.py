"""The error that stands for a user's mistake."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """A file, argument or setting is wrong. The message names the cause."""


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a misspelt name, with the closest known one or a short list of all."""
    by_case = {choice.lower(): choice for choice in known}
    close = difflib.get_close_matches(str(name).lower(), by_case, n=1)
    hint = ""
    if close:
        hint = f"; did you mean {by_case[close[0]]!r}?"
    elif len(by_case) <= 30:
        hint = f"; choose from {', '.join(by_case.values())}"
    return InputError(f"unknown {kind} {name!r}{hint}")
