"""The Equilibrium Optimizer of Faramarzi et al., as the microgrid method states it, on many problems at once."""

from collections.abc import Callable

import numpy as np

_EXPLORATION = 2.0  # d1
_EXPLOITATION = 1.0  # d2
_GENERATION_PROBABILITY = 0.5  # GP
_BEST_IN_POOL = 4


def equilibrium_optimizer(
    fitness: Callable[[np.ndarray], np.ndarray],
    lower: np.ndarray,
    upper: np.ndarray,
    particles: int,
    iterations: int,
    seed: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Minimise `fitness` between the bounds `lower` and `upper`, each `[problem, variable]`.

    `fitness` maps positions `[problem, particle, variable]` to `[problem, particle]`. All problems share their random
    numbers, so a problem's answer does not depend on the others.

    Returns the best position `[problem, variable]` and its fitness `[problem]`.
    """
    random = np.random.default_rng(seed)
    lower, upper = lower[:, None], upper[:, None]  # to broadcast over the particles
    position = lower + random.random((particles, lower.shape[-1])) * (upper - lower)
    value = fitness(position)
    for iteration in range(iterations):
        pool = _equilibrium_pool(position, value)
        equilibrium = pool[:, random.integers(pool.shape[1], size=particles)]
        time = (1 - iteration / iterations) ** (_EXPLOITATION * iteration / iterations)
        trial = np.clip(_move(position, equilibrium, time, random), lower, upper)
        trial_value = fitness(trial)
        improved = trial_value <= value
        position[improved] = trial[improved]
        value[improved] = trial_value[improved]
    return position[np.arange(len(position)), value.argmin(axis=1)], value.min(axis=1)


def _equilibrium_pool(position: np.ndarray, value: np.ndarray) -> np.ndarray:
    """The four best positions so far and their mean, `[problem, 5, variable]`.

    A particle only moves to a better position, so the best so far are those of the best particles.
    """
    leaders = np.argsort(value, axis=1, kind="stable")[:, :_BEST_IN_POOL]
    best = position[np.arange(len(position))[:, None], leaders]
    return np.concatenate([best, best.mean(axis=1, keepdims=True)], axis=1)


def _move(position: np.ndarray, equilibrium: np.ndarray, time: float, random: np.random.Generator) -> np.ndarray:
    """Each particle's next position `C`, about its member `C_eq` of the pool. Steps shrink as `time` falls to 0.

    F = d1 * sign(r - 0.5) * (exp(-lambda * time) - 1)
    G = GCP * (C_eq - lambda * C) * F
    C = C_eq + (C - C_eq) * F + G / lambda * (1 - F)
    """
    particles, variables = position.shape[1:]
    turnover_rate = 1 - random.random((particles, variables))  # lambda, which is never 0
    direction = np.sign(random.random((particles, variables)) - 0.5)
    exponential = _EXPLORATION * direction * np.expm1(-turnover_rate * time)  # F
    strength = 0.5 * random.random((particles, 1))
    generates = random.random((particles, 1)) >= _GENERATION_PROBABILITY
    control = np.where(generates, strength, 0.0)  # GCP
    generation = control * (equilibrium - turnover_rate * position) * exponential  # G
    return equilibrium + (position - equilibrium) * exponential + generation / turnover_rate * (1 - exponential)
