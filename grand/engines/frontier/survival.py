"""Patience as survival curves on its own clock, tabulated for the kernel."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np

from grand.model.checks import Floats
from grand.model.distributions.distribution import Distribution
from grand.model.distributions.laws import Deterministic, Empirical, Gamma, ScipyLaw, Uniform, Weibull
from grand.model.distributions.phase_type import Exponential, PhaseType
from grand.model.distributions.shape_keys import rounded, shape_key
from grand_kernels.frontier.layout import Curves

# The curve of customers who have no patience to run out.
NEVER = 0
# A survival under this is taken as 0.
GONE = 1e-17
_BUCKETS = 2048
_REFINEMENTS = 12


@dataclass
class SurvivalCurves:
    """The survival curves of a queue and of those it goes on from. Ages are in units of each law's scale."""

    accuracy: float
    tables: list[Floats] = field(default_factory=lambda: [_integrated(np.zeros(1), np.ones(1), np.zeros(1))])
    laws: dict[int, Distribution] = field(default_factory=dict)
    # For a phase-type curve whose phases are followed: the first of the curves from each phase on.
    by_phase: dict[int, int] = field(default_factory=dict)
    _known: dict[Hashable, int] = field(default_factory=dict)

    def continued(self, accuracy: float) -> SurvivalCurves:
        """A copy for a later queue. Its curves keep their numbers, and serve again if they are fine enough."""
        known = dict(self._known) if self.accuracy <= accuracy else {}
        return SurvivalCurves(accuracy, list(self.tables), dict(self.laws), dict(self.by_phase), known)

    @property
    def smooth(self) -> bool:
        """Whether errors past second order follow a rule: no curve may jump, bend sharply or start vertical."""
        return not any(
            isinstance(law, Deterministic | Empirical | Uniform | ScipyLaw)
            or (isinstance(law, Gamma | Weibull) and law.scv > 1)
            for law in self.laws.values()
        )

    def curve_of(self, law: Distribution | None) -> int:
        if law is None:
            return NEVER
        key = scale_free_key(law)
        if key not in self._known:
            self._known[key], self.laws[len(self.tables)] = len(self.tables), law
            self.tables.append(_table(law, law._time_scale, self.accuracy))
        return self._known[key]

    def form(self, curve: int) -> PhaseType | None:
        return self.laws[curve].phase_type() if curve != NEVER else None

    def follow_phases(self, curve: int) -> None:
        form = self.form(curve)
        if form is not None and curve not in self.by_phase:
            self.by_phase[curve] = len(self.tables)
            starts = np.eye(len(form.initial))
            self.tables += [
                _table(PhaseType(one, form.generator), form.mean, self.accuracy) for one in starts
            ]

    def highest(self, ages: Floats) -> Floats:
        """A bound on the survival at each age, whichever patience the customer has."""
        levels = [table[np.searchsorted(table[:, 0], ages, side="right") - 1, 3] for table in self.tables[1:]]
        return np.max(levels, axis=0) if levels else np.ones(len(ages))

    def lasting(self) -> Floats:
        """For each curve, the share who never give up."""
        return np.array([table[-1, 3] for table in self.tables])

    def packed(self) -> Curves:
        shares = np.arange(_BUCKETS) / _BUCKETS
        ages = np.append(shares / (1 - shares), [np.inf, np.inf])
        firsts = np.cumsum([0] + [len(table) for table in self.tables])
        guide = [
            first + np.searchsorted(table[:, 0], ages, side="right") - 1
            for first, table in zip(firsts, self.tables, strict=False)
        ]
        return Curves(np.concatenate(self.tables), np.array(guide, dtype=np.int64))


def scale_free_key(law: Distribution) -> Hashable:
    """Equal for laws that differ only in their time scale."""
    if isinstance(law, Exponential):
        return Exponential
    key = shape_key(law)
    form = law.phase_type() if key is law else None
    return key if form is None else (rounded(form.initial), rounded(form.generator * form.mean))


def _table(law: Distribution, scale: float, accuracy: float) -> Floats:
    if isinstance(law, Uniform):
        ages = np.array([0.0, law.low, law.high]) / scale
        return _integrated(ages, np.array([1.0, 1.0, 0.0]), np.array([0.0, -1 / (ages[2] - ages[1]), 0.0]))
    if isinstance(law, Deterministic | Empirical):
        times = np.unique(np.append(0.0, law._times if isinstance(law, Empirical) else law.value))
        return _integrated(times / scale, law.sf(times), np.zeros(len(times)))
    ages, levels = _resolved(law, scale, accuracy)
    # Each straight piece keeps the area of Simpson's rule, so its errors cancel within the piece.
    left, middle, right = levels[:-1:2], levels[1::2], levels[2::2]
    starts = left + 2 / 3 * (middle - (left + right) / 2)
    slopes = (right - left) / np.diff(ages[::2])
    return _integrated(ages[::2], np.append(starts, levels[-1] * (levels[-1] > GONE)), np.append(slopes, 0.0))


def _resolved(law: Distribution, scale: float, accuracy: float) -> tuple[Floats, Floats]:
    """Knots and midpoints, alternating, close enough for a chord to do between knots; and the survival there."""
    top = 6
    while top < 60 and law.sf(scale * 2.0**top) > GONE:
        top += 6
    knots = np.concatenate([[0.0], np.exp2(np.arange(-36, -6)), np.exp2(np.arange(-6, top + 0.1, 0.25))])
    for _ in range(_REFINEMENTS):
        ages = np.interp(np.arange(2 * len(knots) - 1) / 2, np.arange(len(knots)), knots)
        levels = law.sf(ages * scale)
        left, middle, right = levels[:-1:2], levels[1::2], levels[2::2]
        # Relative to the smaller of those who stay and those who go, and more loosely as that vanishes.
        size = np.minimum(left, 1 - right).clip(0.0)
        allowed = accuracy * np.maximum(size, 0.1 * size ** (2 / 3)) + np.where(left > 0.5, 1e-14, GONE)
        excess = np.abs(middle - (left + right) / 2) / allowed
        excess[0] = 0.0
        if excess.max() <= 1:
            break
        parts = np.where(excess > 1, np.ceil(np.sqrt(2 * excess)).clip(2, 64), 1).astype(np.int64)
        steps = np.append(0, np.cumsum(parts))
        knots = np.unique(np.interp(np.arange(steps[-1] + 1), steps, knots))
    return ages, levels


def _integrated(ages: Floats, levels: Floats, slopes: Floats) -> Floats:
    """The kernel's rows for straight pieces that start at `ages`. The last goes on for ever."""
    widths, level, slope = np.diff(ages), levels[:-1], slopes[:-1]
    areas = np.append(0.0, np.cumsum(widths * (level + widths * slope / 2)))
    seconds = np.append(0.0, np.cumsum(widths * (areas[:-1] + widths * (level / 2 + widths * slope / 6))))
    return np.column_stack([ages, seconds, areas, levels, slopes])
