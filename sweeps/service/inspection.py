"""The process behind `inspectors.py`: a line of JSON in, a line out. It keeps to the CPU."""

from __future__ import annotations

import json
import os
import queue
import sys
import threading
from typing import Any

from sweeps.api import open_results
from sweeps.errors import RunError, StudyError
from sweeps.plan.plan import Plan
from sweeps.service.views import point_view
from sweeps.storage.companion import can_rebuild, companion_of
from sweeps.storage.reading import study_of
from sweeps.study.study import build_study


def answer(store: str, values: dict[str, float]) -> dict[str, Any]:
    try:
        dataset = open_results(store)
        tables = study_of(dataset)
        if can_rebuild(tables["model"]):
            engine = tables["solver"].get("engine", "auto").replace("opencl", "auto")
            tables["solver"] |= {"device": "cpu", "engine": engine}
            companion_of(dataset).plan = Plan(build_study(tables))
        return {"view": point_view(dataset, values)}
    except (StudyError, RunError) as error:
        return {"refusal": str(error)}


def main() -> None:
    questions: queue.SimpleQueue[str] = queue.SimpleQueue()
    answers, sys.stdout = sys.stdout, sys.stderr

    def listen() -> None:
        for line in sys.stdin:
            questions.put(line)
        os._exit(0)  # the server is gone

    threading.Thread(target=listen, daemon=True).start()
    while True:
        print(json.dumps(answer(**json.loads(questions.get()))), file=answers, flush=True)


if __name__ == "__main__":
    main()
