"""M(t)/M/s(t)+M with a factor that is drawn afresh, by dense matrices. It shares no code with the package."""

import numpy as np
from scipy.linalg import expm

SIZE = 170


def _generator(rate, servers, service, patience):
    heads = np.arange(SIZE)
    deaths = np.minimum(heads, servers) / service + np.maximum(heads - servers, 0) / (patience or np.inf)
    moves = np.diag(np.full(SIZE - 1, float(rate)), 1) + np.diag(deaths[1:], -1)
    return moves - np.diag(moves.sum(axis=1))


def queue_laws(rates, servers, service, patience, row, factors, weights, rows_a_draw, periodic):
    """The law of the number present at the start of each row, given each factor: (factor, row, number).

    Those who lose their server go back to the queue, so the number present does not change with the staff.
    """
    steps = np.array(
        [
            [
                expm(row * _generator(f * rate, s, service, patience))
                for rate, s in zip(rates, servers, strict=True)
            ]
            for f in factors
        ]
    )

    def through(start):
        laws = []
        for first in range(0, len(rates), rows_a_draw):
            given = np.array([start] * len(factors))
            for i in range(first, min(first + rows_a_draw, len(rates))):
                laws.append(given)
                given = given @ steps[:, i]
            start = np.tensordot(weights, given, 1)
        return laws, start

    start = np.eye(1, SIZE)
    if periodic:
        start = np.linalg.matrix_power(through(np.eye(SIZE))[1], 4096)[:1]
    return np.array(through(start)[0])[:, :, 0].transpose(1, 0, 2)


def moments(laws, servers):
    """The mean and variance of the number waiting."""
    waiting = np.maximum(np.arange(SIZE) - np.array(servers)[:, None], 0)
    mean = (laws * waiting).sum(axis=-1)
    return mean, (laws * waiting**2).sum(axis=-1) - mean**2
