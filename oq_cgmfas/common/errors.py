"""The error that stands for a user's mistake, and the holding back of warnings."""

import contextlib
import difflib
import logging
from collections.abc import Iterable, Iterator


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


@contextlib.contextmanager
def quiet() -> Iterator[None]:
    """Hold back the package's warnings."""
    logger = logging.getLogger("oq_cgmfas")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)
