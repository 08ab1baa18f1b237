"""The Equilibrium Optimizer of Faramarzi et al., as the microgrid method states it, on many problems at once."""

from collections.abc import Callable

import numpy as np

_EXPLORATION = 2.0  # d1
_EXPLOITATION = 1.0  # d2
_GENERATION_PROBABILITY = 0.5
_POOL = 4


def equilibrium_optimizer(
    fitness: Callable[[np.ndarray], np.ndarray],
    lower: np.ndarray,
    upper: np.ndarray,
    particles: int,
    iterations: int,
    seed: int,
) -> tuple[np.ndarray, np.ndarray]:
    """The best position `[problem, variable]` within these bounds, and its fitness `[problem]`.

    `fitness` maps `[problem, particle, variable]` to `[problem, particle]`; less is better. All problems share their
    random numbers, so a problem's answer does not depend on the others.
    """
    generator = np.random.default_rng(seed)
    shape, problems = (particles, lower.shape[-1]), np.arange(len(lower))[:, None]
    lower, upper = lower[:, None], upper[:, None]
    position = lower + generator.random(shape) * (upper - lower)
    value = fitness(position)
    for iteration in range(iterations):
        # Each particle keeps its best position, so the best four particles are the pool.
        pool = position[problems, np.argsort(value, axis=1, kind="stable")[:, :_POOL]]
        pool = np.concatenate([pool, pool.mean(axis=1, keepdims=True)], axis=1)
        equilibrium = pool[:, generator.integers(pool.shape[1], size=particles)]
        time = (1 - iteration / iterations) ** (_EXPLOITATION * iteration / iterations)
        rate = 1 - generator.random(shape)
        exponential = _EXPLORATION * np.sign(generator.random(shape) - 0.5) * np.expm1(-rate * time)
        control = 0.5 * generator.random((particles, 1)) * (generator.random((particles, 1)) >= _GENERATION_PROBABILITY)
        generation = control * (equilibrium - rate * position) * exponential
        trial = equilibrium + (position - equilibrium) * exponential + generation / rate * (1 - exponential)
        trial = np.clip(trial, lower, upper)
        trial_value = fitness(trial)
        better = trial_value <= value
        position[better], value[better] = trial[better], trial_value[better]
    return position[problems[:, 0], value.argmin(axis=1)], value.min(axis=1)
