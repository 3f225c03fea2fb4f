"""Run AUTO-07p on a model that is written as equations. It needs `auto-07p` and `gfortran`."""

from __future__ import annotations

import os
import re
import resource
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

LIBRARY = Path(os.environ.get("AUTO_DIR", "/usr/lib/auto-07p")) / "lib"
OF_EQUILIBRIA = {1: "branch", 2: "fold", 3: "hopf"}  # by AUTO's own codes
OF_CYCLES = {5: "cycle_fold", 6: "branch", 7: "period_doubling", 8: "torus"}

_SOURCE = """
SUBROUTINE FUNC(NDIM,U,ICP,PAR,IJAC,F,DFDU,DFDP)
  INTEGER NDIM,ICP(*),IJAC
  DOUBLE PRECISION U(NDIM),PAR(*),F(NDIM),DFDU(NDIM,*),DFDP(NDIM,*)
{field}
END
SUBROUTINE STPNT(NDIM,U,PAR,T)
  INTEGER NDIM
  DOUBLE PRECISION U(NDIM),PAR(*),T
{start}
END
""" + "".join(f"SUBROUTINE {name}\nEND\n" for name in ("BCND", "ICND", "FOPT", "PVLS"))


class Point(NamedTuple):
    code: int
    label: int
    value: float
    period: float


def is_installed() -> bool:
    return (LIBRARY / "main.o").exists() and shutil.which("gfortran") is not None


@dataclass
class Auto:
    """Of equations with the one parameter `p`. AUTO takes their derivatives by differences."""

    folder: Path
    equations: dict[str, str]
    bounds: tuple[float, float]
    seconds: float = 0.0  # of the CPU, in all runs so far

    def compile(self, state: list[float], value: float) -> None:
        """With an equilibrium to start from."""
        names = {name: f"U({i})" for i, name in enumerate(self.equations, 1)} | {"p": "PAR(1)"}

        def token(match: re.Match[str]) -> str:
            text = match[0]
            if text[0] == "^":
                return "**" + text[1:]  # a whole power stays one
            return (
                f"{float(text):.17e}".replace("e", "d")
                if text[0].isdigit()
                else names.get(text, text)
            )

        pattern = r"\^(\d+(?![.\d]))?|[A-Za-z_]\w*|\d+\.?\d*(e-?\d+)?"
        rates = (re.sub(pattern, token, text) for text in self.equations.values())
        starts = zip(names.values(), (*state, value))
        (self.folder / "model.f90").write_text(
            _SOURCE.format(
                field="\n".join(f"F({i})={text}" for i, text in enumerate(rates, 1)),
                start="\n".join(f"{name}={f'{x:.17e}'.replace('e', 'd')}" for name, x in starts),
            )
        )
        flags = "-O2", "-fopenmp", "-ffree-line-length-none", "-o", "model"
        command = ["gfortran", *flags, "model.f90", *map(str, LIBRARY.glob("*.o"))]
        subprocess.run(command, cwd=self.folder, check=True)

    def _run(self, **constants: Any) -> list[Point]:
        defaults = {
            "NDIM": len(self.equations), "NCOL": 4, "IAD": 3, "ISW": 1, "ILP": 1, "NPR": 10**6,
            "MXBF": 0, "IID": 0, "ITMX": 12, "ITNW": 7, "NWTN": 3, "JAC": 0, "IADS": 1, "NMX": 4000,
            "EPSL": 1e-7, "EPSU": 1e-7, "EPSS": 1e-5, "DSMIN": 1e-9, "ISP": 2, "NTST": 40,
        }  # fmt: skip
        text = "".join(f"{key}={value}\n" for key, value in (defaults | constants).items())
        (self.folder / "fort.2").write_text(text)
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        environment = os.environ | {"OMP_NUM_THREADS": "1"}
        subprocess.run(
            ["./model"], cwd=self.folder, env=environment, capture_output=True, check=True
        )
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        self.seconds += after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
        rows = (line.split() for line in (self.folder / "fort.7").read_text().splitlines())
        return [
            Point(int(row[2]), int(row[3]), float(row[4]), float(row[-1]))
            for row in rows
            if row and row[0] != "0" and row[2] != "0"
        ]

    def equilibria(self, step: float) -> list[Point]:
        """From the start, towards greater values of the parameter."""
        points = self._run(
            IPS=1, IRS=0, ICP=[1], DS=step / 10, DSMAX=step, UZSTOP={1: list(self.bounds)}
        )
        shutil.copy(self.folder / "fort.8", self.folder / "fort.3")
        return points

    def cycles(
        self, hopf: Point, step: float, intervals: int, stop: dict[int, Any], **more: Any
    ) -> list[Point]:
        """`stop` has values of the parameter (1) and of the period (11) at which to end."""
        return self._run(
            IPS=2,
            IRS=hopf.label,
            ICP=[1, 11],
            DS=step / 100,
            DSMAX=step,
            NTST=intervals,
            UZSTOP=stop,
            **more,
        )
