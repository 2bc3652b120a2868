"""Interpolations for the mean wait of GI/G/s, from Kimura (1992), whose equation numbers these are.

Waits are in mean service times. ca2 and cs2 are the scv of the gaps and of the service times.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

from grand.baselines.stationary import renewal
from grand.baselines.stationary.case import Case
from grand.baselines.stationary.erlang import idle_odds
from grand.baselines.stationary.exact import renewal_gap, waiting
from grand.model.distributions.distribution import Distribution
from grand.model.distributions.laws import Deterministic
from grand.model.distributions.phase_type import Exponential
from grand.model.steady import Steady

# The constants of (3.16) to (3.18).
_ALPHA, _ALPHA_BETA_SQUARED = 2.2, 25.6


@dataclass(frozen=True)
class Blocks:
    """A queue, and the exact waits of the simpler queues with the same servers and load."""

    gap: Distribution
    ca2: float
    cs2: float
    servers: int
    load: float

    @property
    def rho(self) -> float:
        return self.load / self.servers

    @cached_property
    def mm(self) -> float:
        return _mm_wait(self.servers, self.rho)

    @cached_property
    def md(self) -> float:
        return renewal.gi_d_s(Exponential(1), self.servers, self.load)

    @cached_property
    def dm(self) -> float:
        return renewal.gi_m_s(Deterministic(1), self.servers, self.load).mean_wait

    @cached_property
    def gim(self) -> float:
        return renewal.gi_m_s(self.gap, self.servers, self.load).mean_wait

    @cached_property
    def gid(self) -> float:
        return renewal.gi_d_s(self.gap, self.servers, self.load)


def new_1(q: Blocks) -> float:
    """(2.11)."""
    return q.cs2 * q.gim + (1 - q.cs2) * q.gid


def new_2(q: Blocks) -> float:
    """(2.12)."""
    return _harmonic(q.ca2 + q.cs2, ((q.ca2 + 1) * q.cs2, q.gim), (q.ca2 * (1 - q.cs2), q.gid))


def page(q: Blocks) -> float:
    """(2.17)."""
    return q.ca2 * q.cs2 * q.mm + q.ca2 * (1 - q.cs2) * q.md + (1 - q.ca2) * q.cs2 * q.dm


def kimura_1986(q: Blocks) -> float:
    """(2.18)."""
    total = q.ca2 + q.cs2
    return _harmonic(total, (2 * (total - 1), q.mm), (1 - q.cs2, q.md), (1 - q.ca2, q.dm))


def kimura_1991(q: Blocks) -> float:
    """(2.19)."""
    total, k01 = q.ca2 + q.cs2, _k(q.rho, 0, 1)
    if q.ca2 > 1:
        return (total - 1) * q.mm + (1 - q.cs2) * q.md + ((1 - q.ca2) * q.dm / k01 if q.dm else 0.0)
    terms = (2 * (total - 1), q.mm), (1 - q.cs2, q.md), (k01 * (1 - q.ca2), q.dm)
    return _harmonic(_k(q.rho, q.ca2, q.cs2) * total, *terms)


def simplified(q: Blocks) -> float:
    """(2.11) fed with (3.6) and (3.19), so that it needs only Erlang C."""
    phi = 1 - 4 * min(_f(q.servers) * (1 - q.rho) / q.rho, 0.25 * (1 - 1e-6))
    exponential = (q.ca2 + _k(q.rho, 0, 1) / 2 * (1 - q.ca2) * phi) * q.mm
    if q.cs2 == 1 or q.ca2 == 0:
        return q.cs2 * exponential
    phases = math.floor(1 / q.ca2 + 1e-9)
    share = phases * ((phases + 1) * q.ca2 - 1)
    fewer, more = (_md_wait(float(m * q.servers), q.rho) for m in (phases, phases + 1))
    return q.cs2 * exponential + (1 - q.cs2) * (share * fewer + (1 - share) * more)


def _harmonic(top: float, *terms: tuple[float, float]) -> float:
    """`top / sum(weight / wait)`, scaled so that waits which underflow do no harm."""
    terms = tuple(term for term in terms if term[0] != 0)
    least = min((wait for _, wait in terms), default=0.0)
    bottom = sum(weight * (least / wait if wait > least else 1.0) for weight, wait in terms)
    return top * least / bottom if bottom else math.nan


def _k(rho: float, ca2: float, cs2: float) -> float:
    """(2.20)."""
    return math.exp(-2 * (1 - rho) * (1 - ca2) ** 2 / (3 * rho * (ca2 + cs2)))


def _f(servers: float) -> float:
    """(3.4)."""
    return (servers - 1) * (math.sqrt(4 + 5 * servers) - 2) / (16 * servers)


def _mm_wait(servers: float, rho: float) -> float:
    return 1 / ((1 + float(idle_odds(servers, servers * rho)) * (1 - rho)) * servers * (1 - rho))


def _md_wait(servers: float, rho: float) -> float:
    """(3.11)."""
    wait = _mm_wait(servers, rho)
    if servers == 1 or wait == 0:
        return wait / 2
    g = (1 - rho) / rho

    def xi(x: float) -> float:
        return math.sqrt(-math.expm1(-2 * x / (servers - 1)))

    def eta(y: float) -> float:
        return -math.expm1(-y / g)

    a = _ALPHA_BETA_SQUARED / (g * eta(math.sqrt(_ALPHA_BETA_SQUARED / _ALPHA))) ** 2
    b = (servers - 1) / ((servers + 1) * _f(servers) * xi(_ALPHA))
    return (1 + _f(servers) * g * xi(a) * eta(b)) / 2 * wait


Formula = Callable[[Blocks], float]

_NAMES: dict[Formula, str] = {
    new_1: "New-I of Kimura (1992)",
    new_2: "New-II of Kimura (1992)",
    page: "Page (1972)",
    kimura_1986: "Kimura (1986)",
    kimura_1991: "Kimura (1991)",
    simplified: "the simplified New-I of Kimura (1992)",
}


def _headline_formula(q: Blocks) -> Formula:
    """(1.1)."""
    return new_2 if 1 <= q.ca2 < 2 else new_1


def _recommended_formula(q: Blocks) -> Formula:
    """Table 5."""
    return page if 0.5 <= q.ca2 < 1 and q.cs2 >= 1 else _headline_formula(q)


CHOICES: dict[str, Callable[[Blocks], Formula]] = {
    "kimura": _headline_formula,
    "kimura_recommended": _recommended_formula,
    "kimura_new1": lambda _: new_1,
    "kimura_new2": lambda _: new_2,
    "kimura_simplified": lambda _: simplified,
    "page": lambda _: page,
    "kimura_1986": lambda _: kimura_1986,
    "kimura_1991": lambda _: kimura_1991,
}


def interpolate(case: Case) -> Steady:
    """The formula that `case.method` names in CHOICES."""
    gap = renewal_gap(case)
    case.require(gap.scv + case.service.scv < math.inf, "gaps and service times of finite variance")
    # An scv that is 1 but for rounding must fall on the right side of the papers' cases.
    blocks = Blocks(gap, round(gap.scv, 12), round(case.service.scv, 12), case.servers, case.load)
    formula = CHOICES[case.method](blocks)
    if formula is simplified:
        case.require(blocks.ca2 <= 1 or blocks.cs2 == 1, "gaps of scv up to 1, or service of scv 1")
    notes = [
        "This is an interpolation between simpler queues, which gives means only.",
        *_range(formula, blocks),
    ]
    wait = formula(blocks) if case.load and blocks.ca2 + blocks.cs2 else 0.0
    if not 0 <= wait < math.inf:
        notes.append(f"Here {_NAMES[formula]} gives a negative or endless wait, so New-I is used instead.")
        formula, wait = new_1, max(new_1(blocks), 0.0)
    return case.answer(_NAMES[formula], waiting(case, abs(wait)), notes=notes)


def _range(formula: Formula, q: Blocks) -> Iterator[str]:
    outside = "The queue is outside the range of Kimura (1992):"
    if max(q.ca2, q.cs2) > 4:
        yield f"{outside} the scv are {q.ca2:.3g} (gaps) and {q.cs2:.3g} (service), and should be at most 4."
    # The paper names two points, 0.3 for 2 servers and 0.7 for 20, which nearly share (1 - rho) sqrt(s).
    least = max(1 - 0.7 * (q.servers / 2) ** math.log10(3 / 7), 0.3)
    if q.rho < least - 1e-9:
        yield f"{outside} the load per server is {q.rho:.3g}, under the {least:.2g} or so that it needs at this size."
    if q.ca2 == 0:
        yield f"{outside} it leaves out deterministic arrivals."
    if formula is new_2 and q.ca2 < 1:
        yield f"{outside} New-II is unreliable for gaps of scv under 1."
    if formula is kimura_1986 and q.ca2 > 1:
        yield f"{outside} the formula of 1986 is unreliable for gaps of scv over 1."
