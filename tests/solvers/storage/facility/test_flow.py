import numpy as np
import pytest
from scipy.optimize import linprog

from solvers.storage.facility.flow import PIECES, FlowNetwork


@pytest.mark.parametrize("seed", range(5))
def test_the_flow_equals_a_linear_programme_from_any_start(seed):
    rng, nodes, count = np.random.default_rng(seed), 12, 50
    tail = rng.integers(nodes, size=count)
    head = (tail + rng.integers(1, nodes, size=count)) % nodes
    network = FlowNetwork(tail, head, nodes)
    balance = np.eye(nodes)[head].T - np.eye(nodes)[tail].T
    for _ in range(3):  # each solve starts from the answer to another problem
        width = rng.uniform(0, 5, (count, PIECES)) * (rng.random((count, PIECES)) < 0.7)
        price = np.sort(rng.normal(0, 1, (count, PIECES)).round(1))
        network.arcs.edges[:, 1:] = width.cumsum(axis=1)
        network.arcs.price[:] = price
        network.solve(1e-12, 1e-12)
        flow = network.arcs.flow
        cost = (np.clip(flow[:, None] - network.arcs.edges[:, :-1], 0, width) * price).sum()
        bounds = [(0, each) for each in width.ravel()]
        optimum = linprog(price.ravel(), A_eq=np.repeat(balance, PIECES, axis=1), b_eq=np.zeros(nodes), bounds=bounds)
        assert balance @ flow == pytest.approx(0, abs=1e-9)
        assert cost == pytest.approx(optimum.fun, rel=1e-9)
