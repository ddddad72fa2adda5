"""A way for long work to say that it is alive, without knowing who listens."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_listener: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)


def advance(stage: str) -> None:
    """One more small step of a stage is done."""
    listener = _listener.get()
    if listener is not None:
        listener(stage)


def has_listener() -> bool:
    return _listener.get() is not None


@contextmanager
def reporting_to(listener: Callable[[str], None]) -> Iterator[None]:
    """Within this block, each `advance` calls `listener` with the name of its stage."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
