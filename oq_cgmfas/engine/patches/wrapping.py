"""Wrap functions of the engine in memory, and keep note of any that is not as we know it."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

#: By the name of a function that was left alone, why.
UNEXPECTED: dict[str, str] = {}


def wrap(owner: Any, name: str, *parameters: str) -> Callable[[Callable], None]:
    """Replace ``owner.name`` with the decorated function, which gets the original first.

    The original must have these `parameters`.
    """

    def replace(wrapper: Callable) -> None:
        title = f"{owner.__name__.rpartition('.')[2]}.{name}"
        if not callable(original := getattr(owner, name, None)):
            UNEXPECTED[title] = "it is not there"
            return
        is_classmethod = inspect.ismethod(original)
        function = original.__func__ if inspect.ismethod(original) else original
        if absent := set(parameters) - set(parameters_of(function)):
            UNEXPECTED[title] = f"it has no parameter {', '.join(sorted(absent))}"
            return

        @functools.wraps(function)
        def wrapped(*args: Any, **kwargs: Any) -> Any:
            return wrapper(function, *args, **kwargs)

        setattr(owner, name, classmethod(wrapped) if is_classmethod else wrapped)

    return replace


@functools.cache
def parameters_of(function: Callable) -> list[str]:
    return list(inspect.signature(function).parameters)
