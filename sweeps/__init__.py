"""The long-run behaviour of an ODE model, for every parameter value and every start."""

from sweeps import accessor as _accessor  # noqa: F401  (registers `ds.sweeps`)
from sweeps.api import open_results as open
from sweeps.api import sweep
from sweeps.errors import RunError, StudyError
from sweeps.models.model import Model
from sweeps.study.files import read_study

__all__ = ["Model", "RunError", "StudyError", "open", "read_study", "sweep"]
