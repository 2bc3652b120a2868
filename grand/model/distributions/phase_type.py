"""Phase-type laws: the time until a Markov chain on a few phases ends."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from grand.model import checks
from grand.model.checks import Floats
from grand.model.distributions.distribution import Distribution
from grand.model.errors import InputError, TooLargeError

MAX_PHASES = 1000
# Sums that should be exactly 0 or 1 may miss by this share, since users type rounded numbers.
SUM_SLACK = 1e-9


def reachability(rates: Floats) -> NDArray[np.bool_]:
    """Entry (i, j) says whether j can be reached from i in zero or more moves."""
    reach = (rates > 0) | np.eye(len(rates), dtype=bool)
    for _ in range(len(rates).bit_length()):
        reach = reach.astype(np.float64) @ reach > 0
    return reach


def check_off_diagonal(matrix: Floats, name: str) -> None:
    wrong = (matrix < 0) & ~np.eye(len(matrix), dtype=bool)
    checks.refuse_entries(matrix, wrong, name, "Off the diagonal, give rates of 0 or more.")


@dataclass(frozen=True, eq=False, init=False, repr=False)
class PhaseType(Distribution):
    """The time until a Markov chain leaves its phases.

    Parameters
    ----------
    initial : array of shape (n,)
        The chance of starting in each phase. It sums to 1.
    generator : array of shape (n, n)
        Rates between phases, with minus the total rate of leaving on the diagonal.

    Examples
    --------
    >>> PhaseType([1, 0], [[-2, 2], [0, -2]]).mean
    1.0
    """

    initial: Floats
    generator: Floats

    def __init__(self, initial: ArrayLike, generator: ArrayLike) -> None:
        self._set(
            initial=checks.frozen_array(initial, "PhaseType initial", 1),
            generator=checks.frozen_array(generator, "PhaseType generator", 2),
        )
        self._check_initial()
        self._check_generator()
        self._set_from_moments()

    def __repr__(self) -> str:
        return f"PhaseType({self.initial.tolist()}, {self.generator.tolist()})"

    def _check_initial(self) -> None:
        initial = self.initial
        if len(initial) != len(self.generator):
            raise InputError(
                f"PhaseType initial has {len(initial)} entries but its generator has "
                f"{len(self.generator)} rows. Give one entry for each phase."
            )
        checks.refuse_entries(initial, initial < 0, "PhaseType initial", "Give chances of 0 or more.")
        if abs(initial.sum() - 1) > SUM_SLACK:
            raise InputError(f"PhaseType initial sums to {initial.sum():.12g}. Make it sum to 1.")

    def _check_generator(self) -> None:
        check_off_diagonal(self.generator, "PhaseType generator")
        sums = self.generator.sum(axis=1)
        for row in np.flatnonzero(sums > SUM_SLACK * np.abs(np.diag(self.generator))):
            raise InputError(
                f"Row {row} of the PhaseType generator sums to {sums[row]:g}. Make it sum to 0 or less: "
                "the diagonal holds minus the total rate of leaving the phase."
            )
        for row in np.flatnonzero(~reachability(self.generator)[:, self._exits > 0].any(axis=1)):
            raise InputError(
                f"From phase {row} of the PhaseType generator the time never ends. "
                "Lead it to a phase whose row sums to less than 0."
            )

    @cached_property
    def _exits(self) -> Floats:
        """The rate of ending from each phase."""
        exits = -self.generator.sum(axis=1)
        return np.where(exits > 1e-14 * np.abs(np.diag(self.generator)), exits, 0.0)

    @cached_property
    def _time_in_phases(self) -> Floats:
        return np.maximum(np.linalg.solve(-self.generator.T, self.initial), 0.0)

    def _moment(self, order: int) -> float:
        vector = np.ones(len(self.initial))
        for power in range(1, order + 1):
            vector = power * np.linalg.solve(-self.generator, vector)
        return float(self.initial @ vector)

    def phase_type(self) -> PhaseType:
        """The same law without the phases that are never visited."""
        visited = reachability(self.generator)[self.initial > 0].any(axis=0)
        if visited.all():
            return self
        return PhaseType(self.initial[visited], self.generator[np.ix_(visited, visited)])

    def _phases_at(self, x: Floats) -> Floats:
        """`initial @ expm(generator * x)` for each x, through the binary digits of x."""
        from scipy.linalg import expm

        step = 0.125 / -np.diag(self.generator).min()
        whole, rest = np.divmod(np.minimum(np.ravel(x), step * 2.0**200), step)
        term = np.tile(self.initial, (len(rest), 1))
        phases = term.copy()
        for power in range(1, 14):  # Taylor's series, exact to rounding at norms up to 0.25.
            term = term @ self.generator * (rest / power)[:, None]
            phases += term
        leap = expm(self.generator * step)
        while (whole > 0).any():
            whole, odd = np.divmod(whole, 2)
            phases[odd > 0] = phases[odd > 0] @ leap
            leap = leap @ leap
        return phases.reshape(*np.shape(x), len(self.initial))

    def _sf(self, x: Floats) -> Floats:
        return np.clip(self._phases_at(x).sum(axis=-1), 0.0, 1.0)

    def _limited_mean(self, x: Floats) -> Floats:
        remaining = np.linalg.solve(-self.generator, np.ones(len(self.initial)))
        return (self.initial - self._phases_at(x)) @ remaining


class _PhaseTypeFamily(Distribution):
    """A law given by a few parameters that has a phase-type form."""

    @abstractmethod
    def _build(self) -> PhaseType: ...

    @cached_property
    def _form(self) -> PhaseType:
        return self._build()

    def phase_type(self) -> PhaseType:
        return self._form

    def _moment(self, order: int) -> float:
        return self._form.moment(order)

    def _sf(self, x: Floats) -> Floats:
        return self._form._sf(x)

    def _limited_mean(self, x: Floats) -> Floats:
        return self._form._limited_mean(x)


def _in_series(phases: int, rate: float, last_rate: float) -> PhaseType:
    if phases > MAX_PHASES:
        raise TooLargeError(
            f"This law needs {phases:,} phases, past the limit of {MAX_PHASES:,}. "
            "Use Deterministic for a time that hardly varies."
        )
    rates = np.append(np.full(phases - 1, rate), last_rate)
    return PhaseType(np.eye(1, phases)[0], np.diag(-rates) + np.diag(rates[:-1], 1))


@dataclass(frozen=True, eq=False)
class Exponential(_PhaseTypeFamily):
    """The memoryless law with the given `mean`."""

    mean: float

    def __post_init__(self) -> None:
        self._set(mean=checks.positive(self.mean, "Exponential mean"), scv=1.0)

    def _build(self) -> PhaseType:
        return PhaseType([1.0], [[-1 / self.mean]])

    def _sf(self, x: Floats) -> Floats:
        return np.exp(-x / self.mean)

    def _limited_mean(self, x: Floats) -> Floats:
        return -self.mean * np.expm1(-x / self.mean)


@dataclass(frozen=True, eq=False)
class Erlang(_PhaseTypeFamily):
    """A sum of `phases` equal exponential times, with the given total `mean`. Its scv is 1 / phases."""

    mean: float
    phases: int

    def __post_init__(self) -> None:
        phases = checks.count(self.phases, "Erlang phases", least=1)
        self._set(mean=checks.positive(self.mean, "Erlang mean"), phases=phases, scv=1 / phases)

    def _build(self) -> PhaseType:
        return _in_series(self.phases, self.phases / self.mean, self.phases / self.mean)


@dataclass(frozen=True, eq=False)
class Hyperexponential(_PhaseTypeFamily):
    """A mix of two exponential laws that each bring half of the `mean`. `scv` is 1 or more."""

    mean: float
    scv: float

    def __post_init__(self) -> None:
        self._set(
            mean=checks.positive(self.mean, "Hyperexponential mean"),
            scv=checks.positive(self.scv, "Hyperexponential scv"),
        )
        if self.scv < 1:
            raise InputError(f"Hyperexponential scv is {self.scv:g}. Give 1 or more, or use TwoMoment.")

    def _build(self) -> PhaseType:
        if self.scv == 1:
            return Exponential(self.mean).phase_type()
        slow = 1 / ((self.scv + 1) * (1 + math.sqrt((self.scv - 1) / (self.scv + 1))))
        chances = np.array([1 - slow, slow])
        return PhaseType(chances, np.diag(-2 * chances / self.mean))


@dataclass(frozen=True, eq=False)
class TwoMoment(_PhaseTypeFamily):
    """The phase-type law with the fewest phases that has this `mean` and `scv` (Creemers et al. 2014).

    Under scv 1 it is ceil(1 / scv) phases in series. Over 1 it is a Coxian of two phases, the first of
    which brings the share `kappa` of the mean; a larger `kappa` gives a heavier tail.
    """

    mean: float
    scv: float
    kappa: float = 0.5

    def __post_init__(self) -> None:
        self._set(
            mean=checks.positive(self.mean, "TwoMoment mean"),
            scv=checks.positive(self.scv, "TwoMoment scv"),
            kappa=checks.finite(self.kappa, "TwoMoment kappa"),
        )
        if not 0 < self.kappa < 1:
            raise InputError(f"TwoMoment kappa is {self.kappa:g}. Give a number above 0 and under 1.")

    def _build(self) -> PhaseType:
        mean, scv, kappa = self.mean, self.scv, self.kappa
        if scv > 1 + SUM_SLACK:
            first = 1 / (mean * kappa)
            second = 2 * (1 - kappa) / (mean * (1 + scv - 2 * kappa))
            onward = 2 * (1 - kappa) ** 2 / (1 + scv - 2 * kappa)
            return PhaseType([1, 0], [[-first, onward * first], [0, -second]])
        phases = math.ceil(1 / scv - SUM_SLACK)
        if abs(phases * scv - 1) <= 2 * SUM_SLACK:
            return Erlang(mean, phases).phase_type()
        # The paper's (10) and (11), written for mean times so that nothing cancels.
        root = math.sqrt((phases - 1) * (phases * scv - 1))
        early, last = (1 + root / (phases - 1)) / phases, (1 - root) / phases
        return _in_series(phases, 1 / (mean * early), 1 / (mean * last))
