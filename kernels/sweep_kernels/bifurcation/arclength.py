"""Pseudo-arclength continuation of a curve G(u) = 0, with one more unknown than equations.

Each step predicts along the tangent, and corrects by Newton's method in the plane normal to it. The
bordered system stays regular at a fold, where stepping in the parameter would fail. A bifurcation
is a zero of a test function: detected by a change of sign over a step, and then located along the
curve (Kuznetsov, Elements of Applied Bifurcation Theory, chapter 10).

A field with abs, min or max gives the curve corners, at which steps shrink to nothing. The
derivative just beyond one gives the tangent of the next smooth piece, up to its sign (di Bernardo,
Budd, Champneys and Kowalczyk, Piecewise-smooth Dynamical Systems, chapter 5).

Lengths and angles are measured with each unknown in units of its scale, from `Problem.move_to`.
"""

from __future__ import annotations

import abc
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from sweep_kernels.algebra.newton import Correction, Newton

# The corrector
MAX_CORRECTIONS = 10  # a good prediction needs three or four; more calls for a shorter step
MAX_CORRECTION = 1.0  # a change of a whole scale would land on some other curve

# Control of the step
SHORTEST_STEP = 1e-9  # no longer than the corrector's own error
MAX_TURN = 0.25  # radians in one step; a sharper turn may be a jump to another curve
TARGET_TURN = 0.6 * MAX_TURN  # so that few steps are refused
MAX_GROWTH = 4.0  # of the step, since a straight piece says little about the next
AT_EDGE = 1e-6  # this near to the edge of the domain, interpolation reaches it
TOWARDS_EDGE = 0.995  # of the way there, in one step
MIN_CLOSED_NODES = 9  # on a shorter path, the start is near only because it was just left
# A test function that falls below this share of itself in a step is heading for zero. The next step
# goes at most OVERSHOOT times as far as that zero, though it need not be below CAUTIOUS_STEP.
APPROACHING = 0.9
OVERSHOOT = 1.5
CAUTIOUS_STEP = 1 / 32  # of the longest, or a function that only decays would stall the path

# Locating a zero. Values are shares of the test function's size at the ends of the step.
MAX_SECANTS = 60  # enough even at the pace of bisection
LOCATED = 1e-6
CLOSE = 1e-3  # in scales: the chord between such points strays by the square of that
NOT_A_ZERO = 1e-3  # a change of sign that leaves more than this is a pole or a jump

# Corners
CORNER_STEP = 1e-6  # far above SHORTEST_STEP, within which the corner lies
LEAST_CORNER = 1e-4  # radians between two pieces' lines; a smooth curve turns less in that step
ON_THE_PIECE = 0.1  # of that angle, or of that step: how far a node may be from its prediction

# Whether a point lies on a path
SAME_POINT = 1e-5  # above the error of a node at an edge
CHORD_ERROR = 0.1  # of its length: more than a chord strays from an arc that turns by MAX_TURN
CORRECTED_ERROR = 0.2  # of the distance from the chord, once that is corrected onto the curve

CLOSED = "it closes on itself"
STUCK = "Newton's method fails however short the step"

T = TypeVar("T")


@dataclass(frozen=True)
class Node:
    """A point of the curve."""

    u: np.ndarray
    tangent: np.ndarray
    data: Any  # what `Problem.linearise` gave there
    known: dict[str, Any] = field(default_factory=dict)

    def remembered(self, name: str, compute: Callable[[], T]) -> T:
        if name not in self.known:
            self.known[name] = compute()
        return self.known[name]


@dataclass(frozen=True)
class Special:
    """A bifurcation."""

    type: str
    z: np.ndarray  # states, then free parameters
    unstable_dim: int  # apart from the critical directions
    period: float = np.nan
    criticality: str = ""
    mode: int = 0  # of a Turing point


@dataclass
class Path:
    """The part of a curve that has been followed."""

    nodes: list[Node]
    specials: list[Special] = field(default_factory=list)
    ends: tuple[str, str] = ("", "")  # why it stops at its first and at its last node


class Problem(abc.ABC):
    """The defining system of a curve, its domain and its test functions."""

    tolerance = 1e-9  # of the corrector
    located_within = 1e-10  # in scales, of a test function's zero
    longest_step = 0.04  # two zeros of a test function within one step would cancel
    max_steps = 2000
    turns_corners = False
    keeps_zeros = False  # whether a path gets a node at each bifurcation, which knows its `special`

    @abc.abstractmethod
    def linearise(self, u: np.ndarray) -> tuple[Any, Any, Any]:
        """G, its derivative, and whatever the other methods need. Extra rows must be redundant."""

    @abc.abstractmethod
    def move_to(self, u: np.ndarray) -> np.ndarray:
        """Note that steps now start here; returns what counts as a large change of each unknown."""

    @abc.abstractmethod
    def margins(self, node: Node) -> dict[str, float]:
        """Quantities that must stay positive, by the reason for stopping where one does not."""

    @abc.abstractmethod
    def test_functions(self, node: Node, origin: Node) -> np.ndarray:
        """Continuous along a step from `origin`, and zero at bifurcations."""

    @abc.abstractmethod
    def identify(self, index: int, node: Node, ends: tuple[Node, Node]) -> Special | None:
        """What happens where that test function vanishes, within a step with these ends."""

    def solve(self, value: Any, derivative: Any, normal: np.ndarray, scale: np.ndarray) -> Any:
        """Newton's correction within the plane with this normal, and the tangent, all in scales."""
        matrix = np.vstack([derivative * scale, normal])
        sides = np.zeros((len(matrix), 2))
        sides[:-1, 0] = -value
        sides[-1, 1] = 1
        if not (np.isfinite(matrix).all() and np.isfinite(value).all()):
            raise np.linalg.LinAlgError("the equations are not finite")
        if len(matrix) > len(normal):
            return np.linalg.lstsq(matrix, sides, rcond=None)[0].T
        if not value.any() and np.linalg.slogdet(matrix)[0] == 0:  # exactly on a branch point
            return 0 * normal, normal
        return np.linalg.solve(matrix, sides).T

    def crossings(self, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        """The test functions whose zeros are to be located, in a step with these values."""
        return np.flatnonzero(before * after < 0)

    def adapt(self, node: Node) -> Node:
        """The same point, in the unknowns that best suit the next step."""
        return node

    def position(self, node: Node, scale: np.ndarray) -> np.ndarray:
        """In scales. It can be compared between nodes whose unknowns differ."""
        return node.u / scale

    def identify_corner(self, before: Node, after: Node) -> Special | None:
        """What happens at a corner between these nodes."""
        return None

    def coarsen(self) -> None:
        """Take a few long steps, for a rough view of where the curve leads."""
        self.longest_step = 0.2
        self.max_steps = 60

    def set_out(self) -> None:  # noqa: B027
        """Forget where an earlier path led: a new one leaves the first node."""

    def reason_to_stop(self, nodes: list[Node], stuck: bool) -> str | None:
        return STUCK if stuck else None


def correct(problem: Problem, u: np.ndarray, along: np.ndarray, scale: np.ndarray) -> Node | None:
    """The corrector: Newton's method, in the plane through `u` that is normal to `along`."""
    normal = along / scale / np.linalg.norm(along / scale)

    def correction(node: Node) -> Correction:
        try:
            value, derivative, data = problem.linearise(node.u)
            change, tangent = problem.solve(value, derivative, normal, scale)
        except np.linalg.LinAlgError:
            return Correction(node, np.inf)
        size = np.abs(change).max()
        corrected = Node(node.u + change * scale, tangent * scale, data)
        return Correction(corrected, size if size < MAX_CORRECTION else np.inf)

    newton = Newton(problem.tolerance, MAX_CORRECTIONS, contraction=1.0)
    last = newton.solve(Node(u, along, None), correction)
    return last.u if last.converged else None


def first_node(problem: Problem, u: np.ndarray, along: np.ndarray | None = None) -> Node | None:
    """The point of the curve near `u`. By default `along` is the null vector of the derivative."""
    scale = problem.move_to(u)
    if along is None:
        if (null := _null_vector(problem, u, scale)) is None:
            return None
        along = null * scale
    return correct(problem, u, along, scale)


def trace_from_birth(
    problem: Problem, centre: np.ndarray, along: np.ndarray, distance: float, birth: str
) -> Path | None:
    """The curve that branches off at `centre`, a singular point, picked up a little along it."""
    with np.errstate(all="ignore"):
        along = along / np.linalg.norm(along / problem.move_to(centre))
        start = first_node(problem, centre + distance * along, along)
    if start is None:
        return None
    path = trace(problem, start)
    path.ends = (birth, path.ends[1])
    return path


def trace_both_ways(problem: Problem, start: Node) -> Path:
    forward = trace(problem, start)
    if forward.ends[1] == CLOSED:
        return Path(forward.nodes, forward.specials, (CLOSED, CLOSED))
    back = trace(problem, Node(start.u, -start.tangent, start.data, start.known))
    nodes = back.nodes[:0:-1] + forward.nodes
    return Path(nodes, back.specials + forward.specials, (back.ends[1], forward.ends[1]))


def trace(problem: Problem, start: Node) -> Path:
    """Follow the curve in the direction of the tangent, until there is a reason to stop."""
    path = Path([start])
    length = problem.longest_step / 4
    problem.set_out()
    with np.errstate(all="ignore"):
        for _ in range(problem.max_steps):
            length, reason = _step(problem, path, length)
            if not reason and length < SHORTEST_STEP and _turn_corner(problem, path):
                length = CORNER_STEP
            reason = reason or problem.reason_to_stop(path.nodes, stuck=length < SHORTEST_STEP)
            if reason:
                break
    path.ends = ("", reason or f"the limit of {problem.max_steps} steps is reached")
    return path


def _step(problem: Problem, path: Path, length: float) -> tuple[float, str | None]:
    """Try one step. Returns the next length, and the reason if the path ends here."""
    here = path.nodes[-1]
    scale = problem.move_to(here.u)
    heading = here.tangent / np.linalg.norm(here.tangent / scale)
    there = correct(problem, here.u + length * heading, heading, scale)
    if there is None:
        return length / 3, None
    chord = (there.u - here.u) / scale
    turn = max(_angle(heading / scale, there.tangent / scale), 2 * _angle(heading / scale, chord))
    if not turn < MAX_TURN:
        return length / 2, None

    inside = problem.margins(here)
    shares = {
        reason: max(inside[reason], 0) / (max(inside[reason], 0) - margin)
        for reason, margin in problem.margins(there).items()
        if margin < 0
    }
    if shares:  # creep up, since the edge itself may be singular
        reason = min(shares, key=shares.__getitem__)
        if shares[reason] * length > AT_EDGE:
            return TOWARDS_EDGE * shares[reason] * length, None
        path.nodes.append(Node(here.u + shares[reason] * chord * scale, here.tangent, here.data))
        return length, reason

    before, after = problem.test_functions(here, here), problem.test_functions(there, here)
    zeros = []
    for index in problem.crossings(before, after):
        node = _locate(problem, int(index), here, there, scale, before[index], after[index])
        if node and (special := problem.identify(int(index), node, (here, there))):
            path.specials.append(special)
            node.known["special"] = special
            zeros.append(node)
    if problem.keeps_zeros:
        path.nodes += sorted(zeros, key=lambda node: chord @ (node.u / scale))
    if len(path.nodes) >= MIN_CLOSED_NODES and _passes_start(problem, path, here, there, scale):
        path.nodes.append(there)
        return length, CLOSED
    path.nodes.append(problem.adapt(there))

    # Do not leap far past where a test function is heading for zero: it may come straight back.
    closing = (before * after > 0) & (np.abs(after) < APPROACHING * np.abs(before))
    room = OVERSHOOT * length * np.abs(after / (before - after))[closing].min(initial=np.inf)
    growth = min(MAX_GROWTH, TARGET_TURN / max(turn, 1e-300))
    room = max(room, CAUTIOUS_STEP * problem.longest_step)
    return min(growth * length, room, problem.longest_step), None


def _passes_start(problem: Problem, path: Path, here: Node, there: Node, scale: np.ndarray) -> bool:
    """Whether this step does, and the way that the path set out."""
    first, last, new = (problem.position(each, scale) for each in (path.nodes[0], here, there))
    offset = first - last
    chord = new - last
    if np.linalg.norm(offset) > np.linalg.norm(chord) or not _angle(offset, chord) < MAX_TURN:
        return False
    return bool((problem.position(path.nodes[1], scale) - first) @ chord > 0)


def _turn_corner(problem: Problem, path: Path) -> bool:
    """Add a node on the next smooth piece, if the path is stuck at a corner."""
    if not problem.turns_corners:
        return False
    here = path.nodes[-1]
    scale = problem.move_to(here.u)
    old = here.tangent / scale / np.linalg.norm(here.tangent / scale)
    new = _null_vector(problem, here.u + CORNER_STEP * old * scale, scale)
    if new is None or (corner := min(_angle(old, new), _angle(old, -new))) < LEAST_CORNER:
        return False
    for heading in (new, -new):  # the wrong one leads back to the old piece, or nowhere
        guess = here.u + CORNER_STEP * heading * scale
        there = correct(problem, guess, heading * scale, scale)
        if (
            there is not None
            and _angle(there.tangent / scale, heading) < ON_THE_PIECE * corner
            and np.linalg.norm((there.u - guess) / scale) < ON_THE_PIECE * CORNER_STEP
            and min(problem.margins(there).values()) >= 0
        ):
            path.specials += filter(None, [problem.identify_corner(here, there)])
            path.nodes.append(there)
            return True
    return False


def _null_vector(problem: Problem, u: np.ndarray, scale: np.ndarray) -> np.ndarray | None:
    """Of the derivative, in units of `scale`."""
    matrix = problem.linearise(u)[1] * scale
    if not np.isfinite(matrix).all():
        return None
    matrix /= np.abs(matrix).max(axis=1, keepdims=True, initial=0) + 1e-300
    return np.linalg.svd(np.vstack([matrix, 0 * u]))[2][-1]


def _angle(a: np.ndarray, b: np.ndarray) -> float:
    return float(np.arccos(max(min(1.0, a @ b / np.sqrt((a @ a) * (b @ b))), -1.0)))


def _locate(
    problem: Problem, index: int, a: Node, b: Node, scale: np.ndarray, at_a: float, at_b: float
) -> Node | None:
    """Regula falsi with the Illinois rule. Unlike a library's, it can keep its last good point
    when the corrector fails, as it does close to a branch point."""
    origin = a
    along = b.u - a.u
    size = max(abs(at_a), abs(at_b))
    node = None
    for _ in range(MAX_SECANTS):
        guess = a.u + at_a / (at_a - at_b) * (b.u - a.u)
        found = correct(problem, guess, along, scale)
        if found is None:
            # Between close points of the curve, the guess needs no correction.
            if node and np.abs((b.u - a.u) / scale).max() < CLOSE:
                found = Node(guess, node.tangent, problem.linearise(guess)[2])
                if abs(value := problem.test_functions(found, origin)[index]) < abs(at_b):
                    node = found
                    at_b = value
            break
        node = found
        value = problem.test_functions(found, origin)[index]
        a, at_a = (b, at_b) if value * at_b < 0 else (a, at_a / 2)
        step = np.abs((node.u - b.u) / scale).max()
        b = node
        at_b = value
        is_small = abs(value) < max(LOCATED, 10 * problem.located_within) * size
        if value == 0 or (step < problem.located_within and is_small):
            break
    return node if abs(at_b) < NOT_A_ZERO * size else None


def passes_through(problem: Problem, path: Path, u: np.ndarray) -> bool:
    """Whether `u` lies on the curve, between nodes of this path."""
    scale = problem.move_to(u)
    points = (np.array([node.u for node in path.nodes]) - u) / scale
    chords = np.diff(points, axis=0)
    lengths = np.maximum((chords * chords).sum(axis=1), 1e-300)
    nearest = (
        points[:-1] + chords * (-(points[:-1] * chords).sum(axis=1) / lengths).clip(0, 1)[:, None]
    )
    distances = np.linalg.norm(nearest, axis=1)
    for i in np.argsort(distances)[:2]:
        if distances[i] < SAME_POINT:
            return True
        if distances[i] < CHORD_ERROR * np.sqrt(lengths[i]):
            node = correct(problem, u + nearest[i] * scale, chords[i] * scale, scale)
            allowed = max(SAME_POINT, CORRECTED_ERROR * distances[i])
            if node and np.linalg.norm((node.u - u) / scale) < allowed:
                return True
    return False
