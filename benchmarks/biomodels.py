"""Sweeps of three BioModels beside libroadrunner, in simulations a CPU second at equal error."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from benchmarks.race import CHECKED, ROUNDS, RTOL, TOLERANCES
from sweeps.plan.plan import Plan
from sweeps.study.study import build_study

# By number: the parameter that is varied by a fifth either way, and the time to integrate to
MODELS = {5: ("Reaction9_k4", 100), 10: ("J0_V1", 9000), 12: ("eff", 1000)}
OUR_POINTS, THEIR_POINTS = 4096, 64
ATOL = 1e-6  # times rtol; these models have species that are that rare

Sweep = Callable[[np.ndarray], np.ndarray]  # from values of the parameter to final states


def _roadrunner(path: Path, name: str, states: list[str], until: float) -> Callable[[float], Sweep]:
    import libsbml
    import roadrunner

    document, wanted = libsbml.readSBMLFromFile(str(path)), libsbml.ConversionProperties()
    wanted.addOption("promoteLocalParameters", True)
    document.convert(wanted)
    runner = roadrunner.RoadRunner(libsbml.writeSBMLToString(document))
    species = document.getModel().getSpecies
    runner.timeCourseSelections = [
        each if species(each).getHasOnlySubstanceUnits() else f"[{each}]" for each in states
    ]
    runner.integrator.maximum_num_steps = 10**6

    def simulate(value: float) -> np.ndarray:
        runner.reset()
        runner[name] = value
        return np.array(runner.simulate(0, until, 2)[-1])

    def at(rtol: float) -> Sweep:
        runner.integrator.relative_tolerance = rtol
        runner.integrator.absolute_tolerance = ATOL * rtol
        return lambda values: np.array([simulate(value) for value in values])

    return at


def _rate(sweep: Sweep, values: np.ndarray) -> float:
    began = time.process_time()
    sweep(values)
    return len(values) / (time.process_time() - began)


def _race(path: Path, name: str, until: float, coordinates: str) -> str:
    solver = {"until": until, "rtol": RTOL, "coordinates": coordinates}
    plan = Plan(build_study({"model": {"file": path}, "solver": solver}))
    values = plan.study.parameters[name] * np.random.default_rng(0).uniform(0.8, 1.2, OUR_POINTS)
    theirs_at = _roadrunner(path, name, list(plan.study.model.states), until)
    reference = theirs_at(1e-13)(values[:CHECKED])

    def ours(values: np.ndarray) -> np.ndarray:
        return plan.outcome_at({name: values}).final.T

    def error(sweep: Sweep) -> float:
        apart = np.abs(sweep(values[:CHECKED]) - reference).max(axis=1)
        return float(np.quantile(apart / np.abs(reference).max(axis=1), 0.9))

    target = error(ours)
    rtol = next((x for x in TOLERANCES if error(theirs_at(x)) <= 1.5 * target), TOLERANCES[-1])
    theirs = theirs_at(rtol)
    rates = [(_rate(ours, values), _rate(theirs, values[:THEIR_POINTS])) for _ in range(ROUNDS)]
    our_rate, their_rate = np.max(rates, axis=0)
    return (
        f"{path.stem}, {coordinates} coordinates: {our_rate:,.0f} at an error of {target:.1e};"
        f" libroadrunner {their_rate:,.0f} at rtol {rtol:.0e}; {our_rate / their_rate:.1f} x"
    )


def biomodels(folder: str | None) -> Iterator[str]:
    if folder is None:
        yield "BioModels are left out; give --biomodels, a folder with their SBML files"
        return
    for number, (name, until) in MODELS.items():
        for coordinates in ("linear", "auto"):
            yield _race(Path(folder, f"BIOMD{number:010}.xml"), name, until, coordinates)
