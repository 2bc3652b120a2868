"""Coxian laws, and the free parameters over which the fits search.

Every acyclic phase-type law is a Coxian whose rates fall from phase to phase, so the search loses nothing by
keeping to those. For n phases there are 2n - 2 parameters, with no bounds: the square of each of the first
n - 1 is the fall in log rate, and the squared sine of each of the rest is the chance of going on.
"""

from __future__ import annotations

import math

import numpy as np

from grand.model.checks import Floats
from grand.model.distributions.phase_type import PhaseType

# The falls in log rate level off at this total. That keeps every step of a search finite, and stops a fit from
# hiding part of a heavy tail's mean in a phase that all but never ends.
_LARGEST_FALL = 14.0
# A phase that fewer than this share of customers reach is left out.
_UNVISITED = 1e-14


def coxian(rates: Floats, visits: Floats) -> PhaseType:
    """Phases in series, where `visits[i]` is the chance of reaching phase i."""
    kept = visits > _UNVISITED
    rates, visits = rates[kept], visits[kept]
    onward = rates[:-1] * np.minimum(visits[1:] / visits[:-1], 1.0)
    return PhaseType(np.eye(1, len(rates))[0], np.diag(-rates) + np.diag(onward, 1))


def rates_and_visits(parameters: Floats) -> tuple[Floats, Floats]:
    """The Coxian of mean 1 for each set of parameters along the last axis."""
    steps = parameters.shape[-1] // 2
    first = np.ones((*parameters.shape[:-1], 1))
    falls = _LARGEST_FALL * np.tanh(np.cumsum(parameters[..., :steps] ** 2, axis=-1) / _LARGEST_FALL)
    rates = np.concatenate([first, np.exp(-falls)], axis=-1)
    visits = np.concatenate([first, np.cumprod(np.sin(parameters[..., steps:]) ** 2, axis=-1)], axis=-1)
    return rates * (visits / rates).sum(axis=-1, keepdims=True), visits


def erlang_parameters(phases: int) -> Floats:
    return np.repeat([0.0, math.pi / 2], phases - 1)


def starts_after(parameters: Floats) -> list[Floats]:
    """Where to start the search for one phase more than the fit with these parameters."""
    falls, onward = np.split(parameters, 2)
    # An Erlang stretch is a stationary point in these parameters, so a search must start a little off it.
    falls = np.maximum(np.abs(falls), 0.15)
    onward = np.minimum(np.arcsin(np.abs(np.sin(onward))), 1.4)
    steps = len(falls) + 1
    return [
        np.concatenate([[1.0], falls, [1.4], onward]),  # a quick phase in front
        np.concatenate([falls, [0.9], onward, [0.2]]),  # a slow, rare phase behind
        np.repeat([0.15, 1.35], steps),  # nearly an Erlang
        np.repeat([0.8, 0.7], steps),  # rates far apart
    ]


def nudged(parameters: Floats, step: float) -> Floats:
    """The parameters, and below them one row with each moved by `step`, for differences in one batch."""
    return parameters + step * np.eye(len(parameters) + 1, len(parameters), -1)
