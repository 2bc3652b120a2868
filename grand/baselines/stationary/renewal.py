"""Exact waits of GI/M/s, GI/D/s and M/D/s. The mean service time is 1, and `load` is under `servers`."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.special import expm1, log1p, logsumexp, pdtr, pdtrc

from grand.baselines.quadrature import gauss_rule
from grand.baselines.stationary.transforms import log_laplace
from grand.model.checks import Floats
from grand.model.distributions.distribution import Distribution

# exp of anything under this is 0.
_UNDERFLOW = -750.0
_LONGEST_FFT = 1 << 22


@dataclass(frozen=True)
class GeometricQueue:
    """GI/M/s. While all servers are busy the queue is geometric, and a wait is exponential with rate `decay`."""

    p_wait: float  # for an arrival
    p_all_busy: float  # at a random time
    decay: float

    @property
    def mean_wait(self) -> float:
        return self.p_wait / self.decay


def gi_m_s(gap: Distribution, servers: int, load: float) -> GeometricQueue:
    """Takacs's formula, whose terms are all positive, summed in logarithms."""
    if load == 0:
        return GeometricQueue(0.0, 0.0, servers)

    def log_transform(z: Floats | float) -> Floats:
        return log_laplace(gap, np.atleast_1d(z) / load).real

    def excess(z: Floats | float) -> Floats:
        return -servers * np.expm1(log_transform(z)) - z

    decay = brentq(lambda z: excess(z)[0] / z, 1e-100 * load, servers, xtol=1e-300, maxiter=500)
    log_root = float(log_transform(decay)[0])
    log_sum, log_product = math.log(servers / decay), 0.0
    for first in range(1, servers + 1, 2048):
        j = np.arange(first, min(first + 2048, servers + 1), dtype=np.float64)
        log_g = log_transform(j)
        rest = -np.expm1(log_g)
        products = log_product + np.cumsum(np.log((servers - j + 1) / j * rest) - log_g)
        with np.errstate(divide="ignore", invalid="ignore"):
            slopes = (servers * rest - j) / (decay - j)
            if (close := np.abs(j - decay) < 1e-4 * j).any():  # 0 / 0: take the derivative.
                middle = (j[close] + decay) / 2
                slopes[close] = (excess(middle * (1 - 1e-5)) - excess(middle * (1 + 1e-5))) / (2e-5 * middle)
            log_slopes = np.where(j == servers, log_g - log_root, np.log(np.maximum(slopes, 1e-300)))
        terms = products - np.log(rest) + log_slopes
        log_sum, log_product = float(np.logaddexp(log_sum, logsumexp(terms))), float(products[-1])
        if terms[-1] < log_sum - 60 or -log_sum - log_root < _UNDERFLOW:
            break
    log_wait = math.log(servers / decay) - log_sum
    all_busy = load / servers * math.exp(min(log_wait - log_root, 0.0))
    return GeometricQueue(math.exp(log_wait), all_busy, decay)


def gi_d_s(gap: Distribution, servers: int, load: float) -> float:
    """The mean wait, by Pollaczek's contour integral through the saddle point.

    Each server takes every s-th customer, so the wait is the maximum of a walk with steps 1 - (s gaps).
    """
    if load == 0 or gap.scv == 0:
        return 0.0

    def log_step(z: Floats) -> Floats:
        return servers * log_laplace(gap, z / load) + z  # type: ignore[return-value]

    best = minimize_scalar(lambda u: log_step(np.exp([u]))[0].real, bounds=(-35, 14), method="bounded")
    saddle, height = math.exp(best.x), float(best.fun)
    if height < _UNDERFLOW:
        return 0.0
    # Panels widen from the scale of the saddle to that of exp(iy), and go on until the integrand is spent.
    widening = np.append(0.0, saddle / 2 * 1.5 ** np.arange(max(math.log(8 / saddle, 1.5), 0)))
    edges = np.append(widening, np.arange(widening[-1] + 2, min(max(2000, 200 * saddle), 1e5), 2))
    total = 0.0
    for first in range(0, len(edges) - 1, 128):
        part = edges[first : first + 129]
        y, weights = gauss_rule(part[:-1], part[1:])
        z = saddle + 1j * y
        logs = log_step(z)
        log_rest = np.where(logs.real < -1, log1p(-np.exp(logs)), np.log(-expm1(logs)))
        total -= float((log_rest / z**2).real @ weights)
        if logs.real.max() < height - 30:
            break
    return max(total / math.pi, 0.0)


@dataclass(frozen=True)
class FixedServiceQueue:
    """M/D/s. `longer[n]` is the chance that more than n wait."""

    servers: int
    load: float
    mean: float
    variance: float
    longer: Floats

    def wait_tail(self, wait: float) -> float:
        """P(W > wait), by the formula of Franx (2001)."""
        rounds = math.floor(wait) + 1
        served, coming = rounds * self.servers, self.load * (rounds - wait)
        spread = 10 * math.sqrt(coming) + 40
        if served - coming - spread > len(self.longer):
            return 0.0
        come = np.arange(max(math.floor(coming - spread), 0), min(math.ceil(coming + spread), served))
        chances = np.diff(pdtr(come, coming), prepend=0.0)
        ahead = np.minimum(served - 1 - come, len(self.longer) - 1)
        return min(float(pdtrc(served - 1, coming) + chances @ self.longer[ahead]), 1.0)


def m_d_s(servers: int, load: float) -> FixedServiceQueue | None:
    """The law of the queue, or None when the load is so near the servers that it is too long to hold.

    Seen every service time, the queue is the maximum of a walk with steps Poisson(load) - servers. By
    Spitzer's identity it is compound Poisson, with jump rates that are Laurent coefficients of
    -log(1 - step transform); an FFT on the circle through the saddle point finds them without roots.
    """
    if load == 0:
        return FixedServiceQueue(servers, load, 0.0, 0.0, np.zeros(1))
    log_radius = math.log(servers / load)
    size = 1 << math.ceil(math.log2(100 / log_radius + 40 * math.sqrt(servers) + 200))
    if size > _LONGEST_FFT:
        return None
    angle = 2j * np.pi * np.fft.fftfreq(size)
    logs = servers * (expm1(angle) - angle - math.expm1(-log_radius) - log_radius)
    log_rest = np.where(logs.real < -1, log1p(-np.exp(logs)), np.log(-expm1(logs)))
    jumps = np.arange(1, size // 2)
    rates = np.maximum(-np.fft.fft(log_rest).real[jumps] / size, 0.0) * np.exp(-log_radius * jumps)
    spectrum = np.fft.rfft(np.append(0.0, rates), size)
    chances = np.fft.irfft(np.expm1(spectrum - spectrum[0]))[jumps]
    longer = np.maximum(np.append(np.cumsum(chances[::-1])[::-1], 0.0), 0.0)
    return FixedServiceQueue(servers, load, float(rates @ jumps), float(rates @ jumps**2.0), longer)
