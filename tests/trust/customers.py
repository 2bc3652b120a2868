"""The differential test for classes, balking, returns, chats and stays. One seed gives one case."""

import dataclasses
import pickle
import warnings

import numpy as np

import grand
from grand.methods.registry import method_of
from grand.model.measures import JUDGED
from grand.model.notes import fit_notes
from grand.model.queue import chats_each, laws_of
from grand.model.request import make_request
from grand.model.tallies import wre
from tests.trust.answers import HALF_WIDTHS_ALLOWED, REPLICATIONS, UNSEEN_EVENTS, answer_of, disagreements
from tests.trust.cases import Case, _Draw

AFFORDABLE_SECONDS = 0.4
OTHER_MEASURES = ("p_balk", "fresh_arrivals", "mean_stay", "p_long_stay", "overtime")


class _CustomerDraw(_Draw):
    """Queues that ctmc takes exactly."""

    def __init__(self, seed):
        super().__init__(seed, 1.0)
        self.kind = ("classes", "classes", "balking", "redial", "revisit", "concurrency", "stays")[seed % 7]
        self.patience = self.patience and "exponential"
        self.scales = {name: np.clip(scale, 0.1, 2.0) for name, scale in self.scales.items()}
        if self.service == "any" or self.kind in ("revisit", "concurrency"):
            self.service = "exponential"
        if self.kind == "classes" and self.room:
            self.room = None
        self.gaps = (
            self.arrival_shape() if self.arrivals in ("phases", "markov") and self.chance(0.5) else None
        )

    def laws(self, kind, scale, endless=False):
        shape = self.shape(kind)
        return self.varying(
            lambda: shape(self.pick(2, 4, self.rng.uniform(1, 6)) * self.unit / 4 * scale), 0.3
        )

    def a_return(self):
        return grand.Return(self.pick(0.2, 0.5), self.pick(0.2, 1.0) * self.unit)

    def classes(self):
        count = self.pick(2, 2, 3, 4)
        shares = np.array(
            [self.rng.dirichlet(np.ones(count)) for _ in range(1 if self.constant else self.pick(1, 2))]
        )
        if self.chance(0.2):
            shares[0] = np.eye(count)[self.rng.integers(count)]
        return [
            grand.CustomerClass(
                f"class {i}",
                shares[:, i],
                service=self.laws(self.service, 1.0) if count < 4 and self.chance(0.4) else None,
                patience=self.pick(None, None, None, np.inf, self.unit) if count < 4 else None,
                within=self.pick(None, 0, 2 * self.tick, 0.7 * self.tick),
            )
            for i in range(count)
        ]

    def queue(self):
        makers = {
            "balking": lambda: (
                0.3 if self.kind == "classes" else self.pick(0.3, [0, 0.5], [0.2, 1], [1, 0.1])
            ),
            "redial": self.a_return,
            "revisit": self.a_return,
            "concurrency": lambda: self.pick([1, 1.5], [1.2], [1, 1.1, 3.5]),
            "classes": self.classes,
        }
        names = {self.kind} & set(makers)
        if self.kind != "stays" and self.chance(0.4):
            names.add(self.pick("balking", "balking" if self.kind == "classes" else "redial"))
        return (
            super()
            .queue()
            .replace(interarrival=self.gaps, **{name: makers[name]() for name in sorted(names)})
        )


def draw_case(seed):
    draw = _CustomerDraw(seed)
    queue = draw.queue()
    options = {
        "periodic": draw.periodic,
        "report_every": draw.pick(3, 4, 5, 12) * draw.tick,
        "within": draw.pick(0, 1, 3, 0.5, 14) * draw.tick,
    }
    if draw.kind == "stays" or (draw.kind != "concurrency" and draw.chance(0.3)):
        options["stay_limit"] = draw.pick(2, 4.5, 13) * draw.tick
    start = None if draw.periodic else draw.pick(None, "count", "result")
    if start == "count":
        options["initial"] = int(
            draw.rng.integers(4 if queue.waiting_room is None else queue.waiting_room + 1)
        )
    earlier = (
        queue.replace(servers=draw.pick(0, 1, 5), arrival_rate=draw.rate()) if start == "result" else None
    )
    return Case(seed, draw.unit, queue, options, earlier)


def _run(case, function, **more):
    options = {**case.options, **more}
    if case.earlier is not None:
        options["initial"] = function(case.earlier, **options)
    return function(case.queue, **options)


def faults_of(seed):
    """What is wrong with the case, or None if it is unstable or too dear."""
    case = draw_case(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        try:
            if (
                method_of("ctmc").seconds(make_request(case.queue, tol=1e-6, **case.options))
                > AFFORDABLE_SECONDS
            ):
                return None
            fine = _run(case, grand.solve, method="ctmc", tol=1e-6)
        except grand.UnstableError:
            return None
        rough = _run(case, grand.solve, method="ctmc", tol=1e-3)
        simulated = _run(case, grand.simulate, replications=REPLICATIONS, seed=seed, threads=1)
    faults = [f"is approximate: {note}" for note in fit_notes(fine.notes)]
    for name in (None, *fine.by_class):
        ours, coarse, theirs = (one.by_class[name] if name else one for one in (fine, rough, simulated))
        found = [*_against_simulation(case, ours, theirs), *_against_itself(coarse, ours)]
        found += _balances(case, ours, len(fine.by_class) == 0 or name is not None)
        faults += [f"{name or 'all'}: {fault}" for fault in found]
    return faults


def _against_simulation(case, ours, theirs):
    exact, noisy = (answer_of(one.method, one, case) for one in (ours, theirs))
    yield from disagreements(dataclasses.replace(exact, error=1e-5), noisy)
    for name in OTHER_MEASURES:
        if name not in ours.summary and (case.options.get("stay_limit") or "stay" not in name):
            yield f"{name} is missing"
        if name in ours.summary and name in theirs.summary:
            served = ours.summary["arrivals"] * (
                1 - sum(ours.summary[one] for one in ("p_abandon", "p_balk", "p_blocked"))
            )
            one_event = case.queue.horizon if name in ("mean_stay", "overtime") else 1.0
            unseen = UNSEEN_EVENTS * one_event / (REPLICATIONS * np.clip(np.nan_to_num(served), 1e-9, 1))
            if (
                abs(ours.summary[name] - theirs.summary[name])
                > HALF_WIDTHS_ALLOWED * theirs.half_width.summary[name] + unseen
            ):
                yield f"summary {name} is {ours.summary[name]:.6g} against {theirs.summary[name]:.6g}"


def _against_itself(rough, fine):
    for name in JUDGED:
        miss = wre(getattr(rough, name), getattr(fine, name))
        if np.nansum(getattr(fine, name)) > 1e-5 and miss > 2 * (rough.error + fine.error):
            yield f"{name} is off by {miss:.2g} with an error of {rough.error:.2g}"


def _balances(case, result, is_one_class):
    """Every arrival ends in one way; and over a cycle, as many come back as were sent away."""
    queue, sums = case.queue, {name: values.sum() for name, values in result._sums.items()}
    lost = sums["blocked"] + sums["balked"]
    pairs = {
        "queue_pmf": (result.queue_pmf @ np.arange(result.queue_pmf.shape[1]), result.mean_queue),
        "virtual_wait_sf": (pickle.loads(pickle.dumps(result)).virtual_wait_sf(0), result.p_delay),
    }
    staff = case.profile("servers").values
    if any(staff) if result.periodic else staff[-1]:
        pairs["arrivals"] = sums["served"] + sums["abandoned"] + lost, sums["arrivals"]
    if result.periodic:
        redial, revisit = (one.chance if one else 0.0 for one in (queue.redial, queue.revisit))
        gone = lost + sums["abandonments"]
        pairs["returns"] = (
            sums["fresh"] + redial * gone + revisit * (sums["arrivals"] - gone),
            sums["arrivals"],
        )
        if queue.shift_end != "preemptive":
            pairs["abandonments"] = sums["abandonments"], sums["abandoned"]
            if not any(laws_of(queue, "patience")) and any(staff):
                pairs["Little's law"] = sums["queue_time"] / case.unit, sums["served_wait"] / case.unit
            if is_one_class and len(set(staff)) == 1 and "mean_stay" in result.summary:
                work = sums["served_stay"] - sums["served_wait"]
                pairs["work"] = sums["busy_time"] * chats_each(queue) / case.unit, work / case.unit
    return [
        f"{name} do not balance: {one} against {other}"
        for name, (one, other) in pairs.items()
        if not np.allclose(one, other, rtol=1e-4 if name == "work" else 1e-5, atol=1e-7)
    ]
