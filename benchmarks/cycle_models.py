"""Models whose cycles both we and AUTO follow, each along its parameter `p`."""

from __future__ import annotations

from typing import NamedTuple


class Oscillator(NamedTuple):
    equations: dict[str, str]
    start: tuple[float, ...]  # it settles on an equilibrium at the lower bound
    bounds: tuple[float, float]
    # For AUTO
    step: float
    intervals: int
    longest_period: float = 1e6


_GAIN = "1/(1 + exp(-({})))".format
_CHUA = "(x^3/16 - x/6)"

MODELS = {
    "Hodgkin-Huxley": Oscillator(
        {
            "V": "p - 120*m^3*h*(V - 50) - 36*n^4*(V + 77) - 0.3*(V + 54.4)",
            "m": "0.1*(V + 40)/(1 - exp(-(V + 40)/10))*(1 - m) - 4*exp(-(V + 65)/18)*m",
            "h": "0.07*exp(-(V + 65)/20)*(1 - h) - h/(1 + exp(-(V + 35)/10))",
            "n": "0.01*(V + 55)/(1 - exp(-(V + 55)/10))*(1 - n) - 0.125*exp(-(V + 65)/80)*n",
        },
        (-65, 0.05, 0.6, 0.3), (0, 200), 0.5, 50,
    ),
    "Morris-Lecar": Oscillator(
        {
            "V": "(p - 2*(1 + tanh((V + 1.2)/18))*(V - 120) - 8*w*(V + 84) - 2*(V + 60))/20",
            "w": "0.23*(0.5*(1 + tanh((V - 12)/17.4)) - w)*cosh((V - 12)/34.8)",
        },
        (-60, 0.01), (-20, 60), 0.5, 40, 400,
    ),
    "Sel'kov": Oscillator(
        {"x": "-x + 0.06*y + x^2*y", "y": "p - 0.06*y - x^2*y"}, (0.1, 1), (0.1, 1.2), 0.05, 20
    ),
    "Wilson-Cowan": Oscillator(
        {"u": f"-u + {_GAIN('10*u - 10*v + p')}", "v": f"-v + {_GAIN('10*u + 2*v - 8')}"},
        (0.01, 0.01), (-6, 6), 0.05, 40, 2000,
    ),
    "Hindmarsh-Rose, fast part": Oscillator(
        {"x": "y - x^3 + 3*x^2 + p", "y": "1 - 5*x^2 - y"}, (-2, -19), (-3, 14), 0.2, 40, 400
    ),
    "A-B-C reaction": Oscillator(
        {
            "a": "-a + p*(1 - a)*exp(c)",
            "b": "-b + p*exp(c)*(1 - a - 0.04*b)",
            "c": "-2.55*c + 8*p*exp(c)*(1 - a + 0.04*b)",
        },
        (0.1, 0.1, 0.1), (0.1, 0.5), 0.05, 40,
    ),
    "Rössler": Oscillator(
        {"x": "-y - z", "y": "x + p*y", "z": "2 + z*(x - 4)"},
        (0.1, -0.5, 0.5), (0.05, 0.45), 0.2, 30
    ),
    "Goodwin": Oscillator(
        {"x": "p/(1 + z^12) - 0.1*x", "y": "x - 0.1*y", "z": "y - 0.1*z"},
        (0.01, 0.1, 0.5), (0.0005, 0.05), 0.02, 20,
    ),
    "Gray-Scott": Oscillator(
        {"u": "-u*v^2 + 0.02*(1 - u)", "v": "u*v^2 - (0.02 + p)*v"},
        (0.2, 0.3), (0.03, 0.06), 0.01, 40, 3000
    ),
    "Chua, cubic": Oscillator(
        {"x": f"p*(y - {_CHUA})", "y": "x - y + z", "z": "-14*y"},
        (1.6, 0.01, -1.6), (3, 8.6), 0.05, 40
    ),
    "Langford": Oscillator(
        {
            "x": "(z - 0.7)*x - 3.5*y + 0.05",
            "y": "3.5*x + (z - 0.7)*y",
            "z": "0.1 + p*z - z^3/3 - (x^2 + y^2)*(1 + 0.25*z) + 0.1*z*x^3",
        },
        (0.01, 0.01, 0.1), (-1, 0.9), 0.03, 20,
    ),
}  # fmt: skip
