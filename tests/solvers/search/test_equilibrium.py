"""The Equilibrium Optimizer on functions whose optimum is known."""

import numpy as np
import pytest

from solvers.search.equilibrium import equilibrium_optimizer


def ackley(x):
    return 20 + np.e - 20 * np.exp(-0.2 * np.sqrt((x**2).mean(-1))) - np.exp(np.cos(2 * np.pi * x).mean(-1))


def camel(x):
    a, b = x[..., 0], x[..., 1]
    return (4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + (4 * b**2 - 4) * b**2


def branin(x):
    a, b = x[..., 0], x[..., 1]
    return (b - 5.1 * a**2 / (4 * np.pi**2) + 5 * a / np.pi - 6) ** 2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 10


@pytest.mark.parametrize(
    ("function", "variables", "bound", "optimum"),
    [
        (lambda x: (x**2).sum(-1), 30, 100, 0),
        (lambda x: (x**2 - 10 * np.cos(2 * np.pi * x) + 10).sum(-1), 30, 5.12, 0),
        (ackley, 30, 32, 0),
        # The update is drawn to the origin, so these three have their optima elsewhere.
        (lambda x: ((x - 17) ** 2).sum(-1), 10, 100, 0),
        (camel, 2, 5, -1.0316285),
        (branin, 2, 15, 0.3978874),
    ],
)
def test_the_equilibrium_optimizer_reaches_known_optima(function, variables, bound, optimum):
    upper = np.full((1, variables), float(bound))
    position, value = equilibrium_optimizer(function, -upper, upper, 30, 500, seed=0)
    assert value[0] == function(position)[0] == pytest.approx(optimum, abs=1e-6)
