"""Submit a study to a running service, and follow it."""

from __future__ import annotations

import json
import os
import time
import urllib.error
import urllib.request
from collections.abc import Iterator
from typing import Any
from urllib.parse import quote, urlsplit

from sweeps.errors import RunError, StudyError
from sweeps.running.progress import progress_bar
from sweeps.service.addresses import is_loopback

POLL = 0.3  # seconds
PATIENCE = 120.0  # with a server that has gone quiet; it may be restarting


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    def redirect_request(self, *arguments: Any) -> None:
        return None  # the token must not follow one


class Remote:
    def __init__(self, url: str) -> None:
        if not url.startswith(("http://", "https://")):
            raise StudyError(f"--server: expected a URL such as http://localhost:8000, got {url!r}")
        self.url = url.rstrip("/")
        direct = (
            [urllib.request.ProxyHandler({})] if is_loopback(urlsplit(url).hostname or "") else []
        )
        self._opener = urllib.request.build_opener(_NoRedirects, *direct)

    def _request(self, path: str, body: Any = None) -> bytes:
        headers = {"Content-Type": "application/json"}
        if token := os.environ.get("SWEEPS_TOKEN"):
            headers["Authorization"] = f"Bearer {token}"
        data = None if body is None else json.dumps(body, default=str).encode()
        try:
            with self._opener.open(
                urllib.request.Request(f"{self.url}/api{path}", data, headers), timeout=120
            ) as answer:
                return answer.read()
        except urllib.error.HTTPError as error:
            is_ours = error.headers.get_content_type() == "application/json"
            detail = json.loads(error.read()).get("detail") if is_ours else error.reason
            detail = "it needs a token; set SWEEPS_TOKEN" if error.code == 401 else detail
            raise (StudyError if error.code in (401, 413, 422) else RunError)(
                f"{self.url}: {detail}"
            ) from None

    def submit(self, tables: dict[str, Any], name: str) -> dict[str, Any]:
        try:
            return json.loads(self._request("/jobs", {"study": tables, "name": name}))
        except OSError as error:
            raise RunError(
                f"{self.url}: cannot be reached: {getattr(error, 'reason', error)}"
            ) from None

    def follow(self, job: dict[str, Any]) -> dict[str, Any]:
        heard = time.monotonic()
        with progress_bar(None, total=job["points"], unit=" points", unit_scale=True) as bar:
            while job["state"] in ("queued", "running"):
                time.sleep(POLL)
                try:
                    job, heard = (
                        json.loads(self._request(f"/jobs/{quote(job['id'])}")),
                        time.monotonic(),
                    )
                except OSError:
                    if time.monotonic() - heard > PATIENCE:
                        raise RunError(
                            f"{self.url}: no longer answers; job {job['id']} resumes with it"
                        ) from None
                bar.set_description("queued" if job["state"] == "queued" else "", refresh=False)
                bar.update(job["points_done"] - bar.n)
        if job["state"] != "done":
            raise RunError(f"job {job['id']} {job['state']}. {job['message']}")
        return job

    def address(self, job: dict[str, Any], name: str) -> str:
        return f"{self.url}/api/jobs/{quote(job['id'])}/files/{quote(name)}"

    def files(self, job: dict[str, Any]) -> Iterator[tuple[str, bytes]]:
        for name in job["files"]:
            yield (
                os.path.basename(name),
                self._request(f"/jobs/{quote(job['id'])}/files/{quote(name)}"),
            )
