"""Models whose fields jump, against exact solutions and SciPy runs that locate each event."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

from support import kinds, one_of, sweep_equations

TIGHT = {"method": "DOP853", "rtol": 1e-12, "atol": 1e-13}


def until_zero(field, start, height, direction):
    """The time and the state at which `height` next passes zero in this direction."""

    def event(t, y):
        return height(y)

    event.terminal, event.direction = True, direction
    run = solve_ivp(lambda t, y: field(*y), (0, 100), start, events=event, **TIGHT)
    return run.t_events[0][0], run.y_events[0][0]


@pytest.mark.parametrize(
    "solver",
    [
        {},
        pytest.param({"precision": "float32"}, marks=pytest.mark.slow),
        pytest.param({"method": "rodas4"}, marks=pytest.mark.slow),
        pytest.param({"engine": "xla"}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_dry_friction_takes_twice_its_force_off_each_swing_until_the_block_sticks(solver):
    dataset = sweep_equations(
        {"x": "v", "v": "-x - F*sign(v)"},
        {"F": [0.1, 0.2, 0.3]},
        initial={"x": 1.05, "v": 0},
        solver=solver,
    )
    assert kinds(dataset) == ["equilibrium"] * 3
    assert dataset["final"].sel(state="x").values == approx([-0.05, 0.15, -0.15], abs=1e-4)
    assert dataset["final"].sel(state="v").values == approx(0, abs=1e-9)


@pytest.mark.slow
def test_a_block_on_a_belt_sticks_and_slips():
    """It rides the belt until the spring and the damper pull with the static friction, of one."""

    def slipping(x, v):
        return v, -x - 0.1 * v + 0.5 + 0.5 * np.exp((v - 1.5) / 0.5)

    slip, (caught, _) = until_zero(slipping, (0.85, 1.5 - 1e-12), lambda y: y[1] - 1.5, 1)
    dataset = sweep_equations(
        {"x": "v", "v": "-x - 0.1*v - sign(v - 1.5)*(0.5 + 0.5*exp(-abs(v - 1.5)/0.5))"},
        initial={"x": -0.360201645642519, "v": 1.9282404370605946},
        measure={"lyapunov": 2},
    )
    assert kinds(dataset) == "periodic"
    assert dataset["period"].item() == approx(slip + (0.85 - caught) / 1.5, rel=1e-6)
    assert dataset["maximum"].sel(state="v").item() == approx(1.5)
    assert dataset["lyapunov"].values.tolist() == [0, -np.inf]


@pytest.mark.slow
def test_two_blocks_stick_one_after_the_other():
    friction, stiffness = 0.1, np.array([[-2, 1], [1, -2]])
    state, signs = np.array([1, -0.3, 0, 0.0]), np.array([-1, 1.0])  # a sign of zero is stuck

    def field(t, y):
        return *y[2:], *np.where(signs == 0, 0, stiffness @ y[:2] - friction * signs)

    def event_of(i):
        def event(t, y):
            pull = stiffness[i] @ y[:2]
            return signs[i] * y[2 + i] + 1e-13 if signs[i] else friction - abs(pull)

        event.terminal, event.direction = True, -1
        return event

    while signs.any():
        run = solve_ivp(field, (0, 100), state, events=[event_of(0), event_of(1)], **TIGHT)
        state, i = run.y[:, -1], int(len(run.t_events[1]) > 0)
        state[2 + i], pull = 0, stiffness[i] @ state[:2]
        signs[i] = 0 if signs[i] and abs(pull) < friction else np.sign(pull)

    dataset = sweep_equations(
        {"x": "u", "y": "v", "u": "-2*x + y - 0.1*sign(u)", "v": "x - 2*y - 0.1*sign(v)"},
        initial={"x": 1, "y": -0.3, "u": 0, "v": 0},
    )
    assert kinds(dataset) == "equilibrium"
    assert dataset["final"].values == approx(state, abs=1e-5)


def test_a_threshold_harvest_holds_a_stock_at_the_threshold_if_that_lies_between_its_levels():
    dataset = sweep_equations(
        {"x": "x*(1 - x) - 0.4*x*(x > T)"}, {"T": [0.5, 0.8, 1.2]}, initial={"x": 0.1}
    )
    assert kinds(dataset) == ["equilibrium"] * 3
    assert dataset["final"].values.ravel() == approx([0.6, 0.8, 1])


@pytest.mark.slow
def test_prey_settle_while_their_predator_slides_along_a_threshold():
    dataset = sweep_equations(
        {"x": "x*(1 - y - 0.1*x)", "y": "y*(x - 1) - where(y > 0.7, h*y, 0)"},
        {"h": [2, 2.5]},
        initial={"x": 1, "y": 0.5},
    )
    assert kinds(dataset) == ["equilibrium"] * 2
    assert dataset["final"].values.ravel() == approx([3, 0.7] * 2)


@pytest.mark.slow
def test_a_relay_stops_at_its_jump_and_a_guarded_root_is_left_behind():
    field = one_of("-sign(x - 1)", "-x + where(x > 0, sqrt(x), 0) - 1")
    dataset = sweep_equations({"x": field}, {"case": [0, 1]}, initial={"x": 2})
    assert kinds(dataset) == ["equilibrium"] * 2
    assert dataset["final"].values.ravel() == approx([1, -1])


def jerk(a, b, c, d, x):
    return sweep_equations(
        {"x": "v", "v": "w", "w": "-a*w - b*v - c*x + d*sign(x)"},
        parameters={"a": a, "b": b, "c": c, "d": d},
        initial={"x": x, "v": 0, "w": 0},
        measure={"lyapunov": 3},
    )


@pytest.mark.slow
def test_a_relay_cycle_has_the_multipliers_of_its_return_map():
    def once_round(point):
        state, period = (0, *point), 0
        for side in (1, -1):
            time, state = until_zero(
                lambda x, v, w, side=side: (v, w, -2 * w - 2 * v - x - side),
                state,
                lambda y: y[0],
                -side,
            )
            period += time
        return state[1:], period

    point = np.array([0.3, 0])
    for _ in range(30):
        point, period = once_round(point)
    columns = [once_round(point + h)[0] - once_round(point - h)[0] for h in 1e-5 * np.eye(2)]
    multipliers = np.sort(np.abs(np.linalg.eigvals(np.transpose(columns) / 2e-5)))[::-1]

    dataset = jerk(2, 2, 1, -1, x=1)
    exponents = dataset["lyapunov"].values
    assert kinds(dataset) == "periodic"
    assert dataset["period"].item() == approx(period, rel=1e-7)
    assert np.exp(exponents * period) == approx([1, *multipliers], rel=1e-3)
    assert exponents.sum() == approx(-2, rel=1e-5)


@pytest.mark.slow
def test_the_exponents_of_chaos_with_a_relay_sum_to_the_divergence():
    dataset = jerk(0.6, 1, 1.2, 2, x=1)
    first, second, third = dataset["lyapunov"].values
    assert kinds(dataset) == "chaotic"
    assert first > 0.02
    assert second == approx(0, abs=3e-3)
    assert first + second + third == approx(-0.6, rel=1e-4)


@pytest.mark.slow
def test_an_angle_whose_rate_is_a_sawtooth():
    dataset = sweep_equations(
        {"a": "1 - mod(a, 2*pi)/10"}, model={"angles": ["a"]}, initial={"a": 1}
    )
    assert dataset["period"].item() == approx(-10 * np.log(1 - np.pi / 5), rel=1e-7)
