"""Where results live: a folder or URL that holds the store, or the store itself."""

from __future__ import annotations

import os
from dataclasses import dataclass

from sweeps.storage.layout import STORE_NAME


@dataclass(frozen=True)
class Location:
    folder: str
    store: str

    @classmethod
    def of(cls, given: str | os.PathLike[str]) -> Location:
        text = os.fspath(given)
        text = text.rstrip("/") if "://" in text else os.path.normpath(os.path.expanduser(text))
        if text.endswith(".zarr"):
            return cls(os.path.dirname(text) or ".", text)
        return cls(text, f"{text}/{STORE_NAME}")
