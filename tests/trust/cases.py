"""Random queues over everything that a Queue and `solve` can say. One seed gives one case."""

import dataclasses
from dataclasses import dataclass

import numpy as np
from scipy import stats

import grand
from grand.model.queue import VARYING, profile_of
from tests.ctmc.random_queues import random_arrivals, random_law

UNITS = (1.0, 1.0, 1.0, 60.0, 1 / 7, 0.1, 1 / 86400, 3.7e5)
# Times are mostly whole ticks of the horizon, so that changes, deadlines and fixed times often coincide.
TICKS = 12
# From this seed on, the servers, arrivals and waiting room are 6 to 80 times as large.
FIRST_LARGE = 1_000_000
# From this one on there are 30 to 3,000 servers near their capacity, with phase-type service of scv 0.1 to 4.
FIRST_CROWDED = 2_000_000
# A busy queue with exponential patience, which every method takes as it is.
PLAIN_SEED = 21


@dataclass(frozen=True)
class Case:
    seed: int
    unit: float
    queue: grand.Queue
    options: dict
    # A queue whose Result is `initial`, each method solving it for itself.
    earlier: grand.Queue | None = None

    def replace(self, **changes):
        return dataclasses.replace(self, **changes)

    def profile(self, name):
        return profile_of(self.queue, name)

    def means(self, name):
        """Of each law of the service or the patience, in the natural time unit."""
        return [np.inf if law is None else law.mean / self.unit for law in self.profile(name).values]

    def is_constant(self, *names):
        return all(len(set(self.profile(name).values)) == 1 for name in names or VARYING)


def draw_case(seed, rescale=1.0):
    """With `rescale`, the same case in another time unit."""
    draw = (_CrowdedDraw if seed >= FIRST_CROWDED else _Draw)(seed, rescale)
    queue = draw.queue()
    options = {
        "periodic": draw.periodic,
        "report_every": draw.pick(2, 3, 3, 4, 5, 12, 20) * draw.tick,
        "within": draw.pick(0, 0, 1, 2, 3, 0.5, 14, draw.rng.uniform(0, 3)) * draw.tick,
    }
    if draw.chance(0.2):
        options["max_wait"] = draw.pick(0, 1, 6) * draw.tick
    start = None if draw.periodic else draw.pick(None, None, "count", "result")
    if start == "count":
        room = 6 if queue.waiting_room is None else queue.waiting_room
        options["initial"] = int(draw.rng.integers(profile_of(queue, "servers").values[0] + room + 1))
    return Case(seed, draw.unit, queue, options, draw.queue() if start == "result" else None)


class _Draw:
    """The traits of a case, and then its queues."""

    def __init__(self, seed, rescale):
        self.rng = np.random.default_rng(seed)
        self.unit = self.pick(*UNITS) * rescale
        self.horizon = self.pick(1.5, 3.0, 3.0, 6.0) * self.unit
        self.tick = self.horizon / TICKS
        self.periodic = self.chance(0.35)
        self.constant = self.chance(0.3 if self.periodic else 0.05)
        self.room = self.pick(None, None, None, None, None, 0, 1, 4)
        self.crowd = self.pick(6, 6, 20, 80) if seed >= FIRST_LARGE else 1
        self.shift_end = self.pick("idle_first", "idle_first", "idle_first", "random", "random", "preemptive")
        self.patience = self.pick(None, "exponential", "exponential", "phases", "any", "any", "any")
        self.service = self.pick("exponential", "exponential", "phases", "phases", "phases", "any")
        self.arrivals = self.pick(None, None, None, None, "phases", "phases", "markov", "markov", "any")
        if self.shift_end == "preemptive":
            self.service = "exponential"
        self.scales = dict.fromkeys(("rate", "service", "patience"), 1.0)
        if self.chance(0.25):
            name = self.pick(*self.scales)
            self.scales[name] = self.pick(*_EXTREMES[name])

    def chance(self, share):
        return bool(self.rng.random() < share)

    def pick(self, *values):
        return values[self.rng.integers(len(values))]

    def queue(self):
        return grand.Queue(
            horizon=self.horizon,
            arrival_rate=self.varying(self.rate, 0.7),
            servers=self.varying(lambda: self.pick(0, 1, 1, 2, 2, 3, 3, 4) * self.crowd, 0.7),
            service=self.laws(self.service, self.scales["service"]),
            patience=self.patience and self.laws(self.patience, self.scales["patience"], endless=True),
            interarrival=self.arrivals and self.varying(self.arrival_shape, 0.3),
            waiting_room=self.room and self.room * self.crowd,
            shift_end=self.shift_end,
        )

    def varying(self, value, share):
        """One value, an even sequence or an uneven Profile."""
        if self.constant or not self.chance(share):
            return value()
        values = [value() for _ in range(self.pick(2, 2, 3, 4))]
        if self.chance(0.4):
            return values
        starts = np.sort(self.rng.choice(np.arange(1.0, TICKS), len(values) - 1, replace=False))
        if self.chance(0.15):
            starts += self.rng.uniform(0, 1, len(starts)) * self.pick(1, 1, 1e-4)
        return grand.Profile([0, *starts * self.tick], values)

    def rate(self):
        return self.rng.uniform(0.3, 2.5) * self.chance(0.9) * self.scales["rate"] * self.crowd / self.unit

    def laws(self, kind, scale, endless=False):
        """Laws that differ in mean only, or in shape too."""
        shape, same = self.shape(kind, endless), self.chance(0.5)

        def law():
            mean = self.pick(2, 4, self.rng.uniform(1, 6)) * self.unit / 4 * scale
            return (shape if same else self.shape(kind, endless))(mean)

        return self.varying(law, 0.4)

    def arrival_shape(self):
        if self.arrivals == "markov" and self.chance(0.8):
            return grand.MarkovArrivals(*random_arrivals(self.rng, self.pick(1, 2, 2, 3)))
        return self.shape("any" if self.arrivals == "any" else "phases")(self.unit)

    def shape(self, kind, endless=False):
        """A function from a time scale to a law."""
        if kind == "exponential":
            return self.pick(float, grand.Exponential)
        return self.phases() if kind == "phases" or self.chance(0.1) else self.general(endless)

    def phases(self):
        initial, generator = random_law(self.rng, self.pick(1, 2, 2, 3))
        looping, scv = np.array([[-3.0, 2.0], [1.0, -2.0]]), self.pick(1.5, 4.0)
        return self.pick(
            grand.Exponential,
            lambda mean: grand.Erlang(mean, 2),
            lambda mean: grand.Gamma(mean, 1 / 3),
            lambda mean: grand.Hyperexponential(mean, scv),
            lambda mean: grand.TwoMoment(mean, scv / 2),
            lambda mean: grand.PhaseType(initial, generator / mean),
            lambda mean: grand.PhaseType([0.7, 0.3], looping / mean),
        )

    def general(self, endless):
        scv, low = self.pick(0.4, 0.7, 2.0), self.pick(0.0, 0.5)
        samples = np.append(self.pick(self.rng.exponential(1, 6), self.rng.integers(0, 5, 6) / 2), 1.0)
        censored = (self.rng.random(len(samples)) < 0.4) & (samples != 1.0)
        censored &= endless | (samples < samples.max())
        tail = self.pick(0.8, 1.5, 3.5) if endless else 3.5
        return self.pick(
            lambda mean: grand.Lognormal(mean, scv),
            lambda mean: grand.Gamma(mean, scv),
            lambda mean: grand.Weibull(mean, scv),
            lambda mean: grand.Uniform(low * mean, (2 - low) * mean),
            grand.Deterministic,
            lambda mean: grand.Empirical(samples * mean),
            lambda mean: grand.Empirical(samples * mean, censored),
            lambda mean: stats.lomax(tail, scale=mean * tail / 2),
            lambda mean: stats.triang(0.3, loc=low * mean, scale=1.5 * mean),
        )


class _CrowdedDraw(_Draw):
    """Cold starts, outages and queues with no abandonment, which an expansion of the service phases finds hard."""

    def __init__(self, seed, rescale):
        super().__init__(seed, rescale)
        self.crowd, self.room, self.constant = self.pick(30, 30, 100, 100, 300, 3000), None, False
        self.shift_end, self.periodic = self.pick("idle_first", "random"), self.chance(0.15)

    def queue(self):
        scv, ticks = self.pick(0.1, 0.3, 0.6, 1.5, 4.0), self.pick(1, 2, 4)
        staff = self.crowd * self.rng.uniform(0.85, 1.1, 4)
        staff[self.pick(1, 2)] *= self.pick(1, 1, 0.3, 0)
        return grand.Queue(
            horizon=self.horizon,
            arrival_rate=self.crowd * self.rng.uniform(0.9, 1.25, ticks) / self.unit,
            servers=staff.round(),
            service=grand.TwoMoment(self.unit, scv),
            patience=self.pick(*[None] * (not self.periodic), self.unit / 2, 2 * self.unit),
            shift_end=self.shift_end,
        )


_EXTREMES = {"rate": (1e-6, 1e-2, 8.0), "service": (1e-2, 0.1, 30.0, 1e5), "patience": (1e-2, 0.1, 30.0, 1e6)}


def with_split_epochs(case):
    """The same queue, with one more change of every field that changes nothing."""
    changes = {}
    for tick, name in enumerate(VARYING):
        if getattr(case.queue, name) is not None:
            profile, cut = case.profile(name), (2 * tick + 1.5) * case.queue.horizon / TICKS
            at = int(np.searchsorted(profile.starts, cut))
            starts, values = list(profile.starts), list(profile.values)
            changes[name] = grand.Profile(
                [*starts[:at], cut, *starts[at:]], [*values[:at], values[at - 1], *values[at:]]
            )
    return case.replace(queue=case.queue.replace(**changes))


def in_two_horizons(case):
    """The case from its second row on, started from the Result of its first row."""
    cut, horizon = case.options["report_every"], case.queue.horizon
    first, second = {"horizon": cut}, {"horizon": horizon - cut}
    for name in VARYING:
        if getattr(case.queue, name) is not None:
            starts, values = np.array(case.profile(name).starts), case.profile(name).values
            before, begun = (int((starts < cut + side * 1e-9 * horizon).sum()) for side in (-1, 1))
            first[name] = grand.Profile(starts[:before], values[:before])
            second[name] = grand.Profile([0, *starts[begun:] - cut], values[begun - 1 :])
    return case.replace(earlier=case.queue.replace(**first), queue=case.queue.replace(**second))
