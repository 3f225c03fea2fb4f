"""Where results live: a folder or URL that holds the store, or the store itself."""

from __future__ import annotations

import functools
import os
import re
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sweeps.layout.variables import STORE_NAME
from sweeps.storage.files import Check, LocalFiles, RemoteFiles
from sweeps.storage.stores import DiskStore, RemoteStore


@dataclass(frozen=True)
class Location:
    folder: str
    store: str

    @classmethod
    def of(cls, given: str | os.PathLike[str]) -> Location:
        text = re.sub("^(file|local)://", "", os.fspath(given))
        text = text.rstrip("/") if "://" in text else os.path.normpath(os.path.expanduser(text))
        if text.endswith(".zarr"):
            return cls(os.path.dirname(text) or ".", text)
        return cls(text, f"{text}/{STORE_NAME}")

    def __reduce__(self) -> Any:
        """Another process has another working directory, and connections of its own."""
        return Location.of, (os.path.abspath(self.store) if self.is_local else self.store,)

    @property
    def is_local(self) -> bool:
        return "://" not in self.store

    @property
    def store_name(self) -> str:
        return os.path.basename(self.store)

    @functools.cached_property
    def files(self) -> LocalFiles | RemoteFiles:
        return LocalFiles(self.folder) if self.is_local else RemoteFiles(self.folder, self.store)

    @property
    def zarr(self) -> Any:
        """The store as Zarr reads it. A `Path` is never mistaken for a chain of URLs."""
        return Path(self.store).absolute() if self.is_local else self.writable(None)

    def writable(self, check: Check | None) -> DiskStore | RemoteStore:
        if isinstance(self.files, RemoteFiles):
            return RemoteStore(self.files, self.store_name, check)
        return DiskStore(self.files.folder / self.store_name, check)

    def free_bytes(self) -> float:
        if not self.is_local:
            return float("inf")
        folder = Path(self.folder).absolute()
        return shutil.disk_usage(
            next(p for p in (folder, *folder.parents) if os.path.exists(p))
        ).free
