"""Put one case through every method, and list what is wrong."""

import itertools
import time
import traceback
import warnings
from dataclasses import dataclass, field
from types import SimpleNamespace

import numpy as np

import grand
from grand.baselines.stationary.case import case_of
from grand.methods.registry import exact_solvers
from grand.methods.steady import exact_formula
from grand.model.measures import JUDGED
from grand.model.queue import is_exponential
from grand.model.timeline import timeline_of
from tests.trust.answers import AT_ROW_START, BASELINES, SOLVERS, answer_of, disagreements, run_method
from tests.trust.cases import draw_case, in_two_horizons, with_split_epochs
from tests.trust.invariants import broken_invariants

METHODS = (*SOLVERS, "simulation", *BASELINES)
_TOTALS = tuple(name for name in JUDGED if name != "var_queue")


class OutOfTime(Exception):
    pass


@dataclass
class Verdict:
    seed: int
    answered: list = field(default_factory=list)
    compared: list = field(default_factory=list)
    faults: list = field(default_factory=list)
    # The methods that ran out of time on a queue whose cost no forecast is claimed to tell.
    slow: list = field(default_factory=list)


def judge(seed, seconds=np.inf, methods=METHODS):
    """`seconds` is the processor time after which one run counts as a runaway."""
    trial = _Trial(draw_case(seed), seconds)
    if seed % 5 > 1:  # The baselines share most of their code, so two cases in five do for them.
        methods = [name for name in methods if name not in BASELINES]
    answers = {name: answer for name in methods if (answer := trial.answer(name, trial.case))}
    trial.verdict.answered = list(answers)
    controlled = [answer for name, answer in answers.items() if name not in BASELINES]
    if controlled and (unstable := trial.unstable - set(BASELINES)):
        trial.note(f"{min(unstable)} and {controlled[0].name}", ["only the first finds the queue unstable"])
    for one, other in itertools.combinations(controlled, 2):
        if one.approximations == other.approximations:
            trial.compare(f"{one.name} and {other.name}", one, other)
    for answer in answers.values():
        trial.guarded(answer.name, trial.check_alone, answer)
    if trial.case.options["periodic"] and trial.case.is_constant():
        trial.guarded("steady_state", trial.check_steady_state, answers)
    if "infinite_server" in answers:
        trial.guarded("infinite_server", trial.check_offered_load, answers["infinite_server"])
    return trial.verdict


def is_hard_to_forecast(case):
    """The kinds of queue that docs/methods.md says may take far longer than is forecast."""
    queue, timeline = case.queue, timeline_of(case.queue)
    loads = timeline.arrival_rate * [law.mean for law in timeline.service]
    servers = timeline.servers.max()
    if servers >= 100 and loads.max() < servers / 10 and not all(map(is_exponential, timeline.service)):
        return True
    times = [mean * case.unit for name in ("service", "patience") for mean in case.means(name)]
    long_times = any(5 * queue.horizon < time < np.inf for time in times)
    capacity = timeline.lengths @ (timeline.servers / [law.mean for law in timeline.service])
    near_capacity = timeline.lengths @ timeline.arrival_rate > 0.95 * capacity
    keeps_all = queue.patience is None and queue.waiting_room is None
    return bool(case.options["periodic"] and (long_times or (keeps_all and near_capacity)))


class _Trial:
    def __init__(self, case, seconds):
        self.case, self.seconds, self.verdict, self.unstable = case, seconds, Verdict(case.seed), set()

    def note(self, who, faults):
        self.verdict.faults += [f"{who}: {fault}" for fault in faults]

    def compare(self, who, one, other, **parts):
        self.verdict.compared.append(who)
        self.note(who, disagreements(one, other, **parts))

    def guarded(self, who, function, *arguments):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error")
                return function(*arguments)
        except grand.UnstableError:
            self.unstable.add(who)
        except OutOfTime:
            if is_hard_to_forecast(self.case):
                self.verdict.slow.append(who)
            else:
                self.note(who, ["runs out of time"])
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            self.note(who, [f"raises {type(error).__name__} in {place.name}: {error}"])
        return None

    def answer(self, name, case):
        result = self.guarded(name, run_method, name, case, self.alarm())
        return result and answer_of(name, result, case)

    def alarm(self):
        deadline = time.process_time() + self.seconds

        def progress(share):
            if time.process_time() > deadline:
                raise OutOfTime

        return progress

    def check_alone(self, answer):
        self.note(answer.name, broken_invariants(answer, self.case))
        # One restatement a case keeps it cheap. The tolerances take turns by the seed's remainder on 3.
        restatements = (self.in_other_units, self.on_finer_grid, self.with_split_epochs, self.in_two_horizons)
        restatements[self.case.seed % len(restatements)](answer)

    def restated(self, how, answer, case, *comparisons):
        again = self.answer(answer.name, case)
        # auto may fit other phases to a restated queue.
        if again and not (answer.name == "auto" and (answer.approximations or again.approximations)):
            for parts in comparisons or [{}]:
                self.compare(f"{answer.name} {how}", answer, again, **parts)
        return again

    def in_other_units(self, answer):
        self.restated("in other units", answer, draw_case(self.case.seed, rescale=1 / 60))

    def with_split_epochs(self, answer):
        self.restated("with split epochs", answer, with_split_epochs(self.case))

    def on_finer_grid(self, answer):
        if answer.name == "sipp":  # Its rows are its periods.
            return
        options = {**self.case.options, "report_every": self.case.options["report_every"] / 2}
        starts = {"measures": AT_ROW_START, "other_rows": slice(None, None, 2), "summary": False}
        totals = {"measures": _TOTALS, "rows": slice(0), "other_rows": slice(0)}
        self.restated("on a finer grid", answer, self.case.replace(options=options), starts, totals)

    def in_two_horizons(self, answer):
        case = self.case
        if (
            case.options["periodic"]
            or case.earlier
            or len(answer.result.time) < 2
            or answer.name in BASELINES
        ):
            return
        self.restated(
            "in two horizons", answer, in_two_horizons(case), {"rows": slice(1, None), "summary": False}
        )

    def check_steady_state(self, answers):
        """A closed form against the periodic answers of a constant queue."""
        case, queue = self.case, self.case.queue
        # With no arrivals, a Steady gives the shares that a lone customer would meet, and a Result gives none.
        if not (queue.arrival_rate and _has_formula(queue, case.options["within"])):
            return
        steady = grand.steady_state(queue, within=case.options["within"])
        formula = answer_of("steady_state", _as_result(steady, queue.horizon), case)
        measures = [name for name in _TOTALS if name in steady.summary]
        for name, answer in answers.items():
            by_formula = name in ("sipp", "psa") and len(answer.result.notes) == 1
            if by_formula or not (name in BASELINES or answer.approximations):
                parts = {"measures": measures, "rows": slice(0), "other_rows": slice(0)}
                self.compare(f"{name} and steady_state", answer, formula, **parts)

    def check_offered_load(self, answer):
        case = self.case
        endless = case.replace(queue=case.queue.replace(servers=10**6))
        keeps_shapes = any("keep the shape" in note for note in answer.result.notes)
        if not (case.earlier or keeps_shapes) and (simulated := self.answer("simulation", endless)):
            # Those in the infinite-server system beyond the staff are reported as waiting.
            answer.rows["present"] = answer.rows["mean_busy"] + answer.rows["mean_queue"]
            answer.row_noise = {**answer.row_noise, "present": 0.0}
            simulated.rows["present"] = simulated.rows["mean_busy"]
            simulated.row_noise["present"] = simulated.row_noise["mean_busy"]
            parts = {"measures": ["present"], "summary": False}
            self.compare("infinite_server and simulation", answer, simulated, **parts)


def _has_formula(queue, within):
    return exact_formula(case_of(queue, "auto", within)) or any(
        method.name == "ctmc" for method in exact_solvers(queue)
    )


def _as_result(steady, horizon):
    summary = dict(steady.summary)
    for name in summary.keys() & {"arrivals", "abandonments"}:
        summary[name] *= horizon
    rows = {name: np.array([summary.get(name, np.nan)]) for name in JUDGED}
    return SimpleNamespace(
        **rows, summary=summary, notes=steady.notes, error=steady.error, method=None, half_width=None
    )
