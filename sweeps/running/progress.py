"""Progress bars that suit a terminal, a notebook or a log."""

from __future__ import annotations

import importlib.util
import sys
from typing import Any

from tqdm import tqdm


def progress_bar(wanted: bool | None, **options: Any) -> Any:
    """`wanted=None` shows it only on a terminal or in a notebook."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if not hasattr(shell, "kernel") or wanted is False:
        return tqdm(disable=None if wanted is None else not wanted, **options)
    if importlib.util.find_spec("ipywidgets"):
        from tqdm.notebook import tqdm as widget

        return widget(**options)
    return tqdm(file=sys.stdout, ncols=90, **options)  # a notebook shows stderr as an error
