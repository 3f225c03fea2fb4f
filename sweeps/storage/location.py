"""Where results live: a folder or URL that holds the store, or the store itself."""

from __future__ import annotations

import os
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sweeps.errors import StudyError
from sweeps.layout.variables import STORE_NAME


@dataclass(frozen=True)
class Location:
    folder: str
    store: str

    @classmethod
    def of(cls, given: str | os.PathLike[str]) -> Location:
        text = os.fspath(given).removeprefix("file://")
        text = text.rstrip("/") if "://" in text else os.path.normpath(os.path.expanduser(text))
        if text.endswith(".zarr"):
            return cls(os.path.dirname(text) or ".", text)
        return cls(text, f"{text}/{STORE_NAME}")

    @property
    def is_local(self) -> bool:
        return "://" not in self.store

    @property
    def zarr(self) -> Any:
        """The store as Zarr takes it. A `Path` is never mistaken for a chain of URLs."""
        return Path(self.store).absolute() if self.is_local else self.store

    @property
    def filesystem(self) -> Any:
        import fsspec

        try:
            return (
                fsspec.filesystem("file")
                if self.is_local
                else fsspec.url_to_fs(self.store, use_listings_cache=False)[0]
            )
        except (ImportError, ValueError) as error:
            raise StudyError(f"{self.folder}: cannot be used: {error}") from None

    def free_bytes(self) -> float:
        if not self.is_local:
            return float("inf")
        folder = Path(self.folder).absolute()
        return shutil.disk_usage(
            next(p for p in (folder, *folder.parents) if os.path.exists(p))
        ).free

    def write(self, name: str, content: bytes) -> None:
        """Whole or not at all."""
        path = f"{self.folder}/{name}"
        if self.is_local:
            Path(f"{self.store}/{name}.partial").write_bytes(content)
            shutil.move(f"{self.store}/{name}.partial", path)
        else:
            self.filesystem.pipe_file(path, content)
