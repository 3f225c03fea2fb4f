"""Decide what to do with results that are already there: continue, replace, or refuse."""

from __future__ import annotations

import contextlib
import json
import re
from collections.abc import Iterator, Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

from zarr.core.sync import sync

from sweeps.errors import StudyError, shown
from sweeps.layout.variables import WRITER
from sweeps.running.migration import predates_patterns
from sweeps.storage.location import Location
from sweeps.storage.locking import Claim
from sweeps.storage.reading import check_format
from sweeps.storage.writing import Store
from sweeps.study.settings import OF_FIGURES
from sweeps.study.study import Study

FREE_TO_CHANGE = ("title", "check")  # nothing stored depends on these
_WAYS_OUT = "Choose another folder, or replace them with --overwrite (overwrite=True)"


def earlier_attributes(location: Location) -> dict[str, Any] | None:
    """Those of our own store, if there is one; anything else in its place is left alone."""
    content = sync(location.files.read(f"{location.store_name}/zarr.json"))
    with contextlib.suppress(ValueError, KeyError, TypeError):
        if (attributes := json.loads(content or b"")["attributes"])["written_by"] == WRITER:
            return attributes
    if all(
        name.endswith(".partial") for name in sync(location.files.names_in(location.store_name))
    ):
        return None
    raise StudyError(f"{location.store}: was not written by ode-sweeps; choose another folder")


def our_files(attributes: Mapping[str, Any]) -> list[str]:
    """The tables and figures beside the store. A store cannot name any other kind of file."""
    return [
        name
        for name in str(attributes.get("files", "")).split()
        if re.fullmatch(r"[\w-]+\.(csv|png|pdf|svg)", name)
    ]


def can_resume(study: Study, claim: Claim, overwrite: bool) -> bool:
    """Otherwise the way has been cleared for a new store."""
    location = claim.location
    attributes = earlier_attributes(location)
    resumes = attributes is not None and "format_version" in attributes and not overwrite
    if attributes is not None and resumes:
        check_format(attributes, location.store)
        if changes := list(_changes(study, attributes)):
            raise StudyError(
                f"{location.folder}: holds the results of another study: {'; '.join(changes[:4])}."
                f" {_WAYS_OUT}"
            )
        if hidden := study.traced.fingerprint.hidden:
            raise StudyError(
                f"{location.folder}: holds results that may be another model's. This one {hidden},"
                f" so a change in it cannot be seen. {_WAYS_OUT}"
            )
    for leftover in Path(location.store).rglob("*.partial") if location.is_local else ():
        leftover.unlink()
    if attributes is not None and not resumes:
        store = Store.create(
            claim.zarr,
            files=" ".join(our_files(attributes)),
            members=attributes.get("members", ""),
        )
        for name in our_files(attributes):
            claim.write(name, None)
        store.remove(*filter(str.isidentifier, str(attributes.get("members", "")).split()))
    return resumes


def _changes(study: Study, attributes: Mapping[str, Any]) -> Iterator[str]:
    before, now = json.loads(attributes["study"]), json.loads(json.dumps(study.describe()))
    for tables in (before, now):
        tables["output"] = {k: x for k, x in tables["output"].items() if k not in OF_FIGURES}
    differences = [
        each
        for table in now
        if table not in FREE_TO_CHANGE
        for each in _differences(table, before.get(table), now[table])
    ]
    yield from differences
    if not differences and list(before["sweep"]) != list(now["sweep"]):
        yield "the axes of [sweep] are in another order"
    if not differences and list((before["sample"] or {}).get("ranges", ())) != list(
        (now["sample"] or {}).get("ranges", ())
    ):
        yield "sample.ranges are in another order"
    same_jax = json.loads(attributes["versions"])["jax"] == metadata.version("jax")
    is_same = study.traced.fingerprint.matches(attributes) or predates_patterns(study, attributes)
    if not differences and not is_same:
        if same_jax:
            yield "the model's code has changed"
        elif "function" in now["model"]:
            yield "the model's code has changed, or this version of JAX traces it differently"


def _differences(place: str, before: Any, now: Any) -> Iterator[str]:
    if isinstance(before, dict) and isinstance(now, dict):
        for key in before | now:
            yield from _differences(f"{place}.{key}", before.get(key), now.get(key))
    elif before != now:
        was, is_now = ("not set" if value is None else shown(value) for value in (before, now))
        yield f"{place} was {was} and is now {is_now}"
