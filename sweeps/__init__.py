"""The long-run behaviour of an ODE model, for every parameter value and every start."""

import gc as _gc

# Importing makes much and frees nothing, so collecting meanwhile would add a seventh to its time.
_was_collecting = _gc.isenabled()
_gc.disable()
try:
    from sweeps import accessor as _accessor  # noqa: F401  (registers `ds.sweeps`)
    from sweeps.api import open_results as open
    from sweeps.api import sweep
    from sweeps.errors import RunError, StudyError
    from sweeps.models.model import Model
    from sweeps.study.files import read_study
finally:
    if _was_collecting:
        _gc.enable()

__all__ = ["Model", "RunError", "StudyError", "open", "read_study", "sweep"]
