"""How long work tells whoever is watching how far it has come. Nothing here prints."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

Advance = Callable[[float], None]
Watcher = Callable[[str, float | None], AbstractContextManager[Advance]]

_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


@contextmanager
def task(description: str, total: float | None = None) -> Iterator[Advance]:
    """Announce a piece of work. Call the result, from any thread, with each amount done.

    Tasks inside a task are not shown, so a search that simulates shows one bar.
    """
    watcher = _watcher.get()
    if watcher is None:
        yield lambda amount: None
        return
    with watching(None), watcher(description, total) as advance:
        yield advance


@contextmanager
def watching(watcher: Watcher | None) -> Iterator[None]:
    """Send the tasks that start inside the block to a watcher."""
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)
