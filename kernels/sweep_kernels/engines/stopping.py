"""Let one thread stop another's computation between two kernel calls."""

from __future__ import annotations

import threading
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, TypeVar

T = TypeVar("T")
_signal: ContextVar[threading.Event | None] = ContextVar("signal", default=None)


class StoppedError(Exception):
    """The result is no longer wanted."""


def stoppable(signal: threading.Event, function: Callable[..., T], *arguments: Any) -> T:
    token = _signal.set(signal)
    try:
        return function(*arguments)
    finally:
        _signal.reset(token)


def raise_if_stopped() -> None:
    signal = _signal.get()
    if signal is not None and signal.is_set():
        raise StoppedError
