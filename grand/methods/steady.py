"""`steady_state`: choose a formula or a solver for a queue in which nothing varies."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from functools import partial

from grand.baselines.stationary import exact, fluid, gaussian, kimura, priorities
from grand.baselines.stationary.case import FORMULA_FEATURES, Case, case_of, is_poisson
from grand.baselines.stationary.engineering import engineering
from grand.baselines.stationary.halfin_whitt import halfin_whitt
from grand.engines.common.stability import require_stable
from grand.methods.auto.long_run import long_run
from grand.methods.auto.method import AUTO
from grand.methods.registry import check, exact_solvers, method_of, run, solvers
from grand.methods.uncertain.steady import lasts_for_ever, pooled_steady
from grand.model import checks
from grand.model.customers import CLASS_VARYING
from grand.model.distributions.arrivals import MarkovArrivals
from grand.model.distributions.laws import Deterministic
from grand.model.distributions.phase_type import Exponential
from grand.model.errors import TooLargeError, UnsupportedError
from grand.model.features import features_of, unsupported
from grand.model.measures import MEASURES
from grand.model.messages import option
from grand.model.method import Method
from grand.model.notes import Note, fit_notes
from grand.model.queue import VARYING, Queue, chats_each, class_profiles, is_exponential, profile_of
from grand.model.request import Request, make_request
from grand.model.result import Result
from grand.model.steady import Steady
from grand.model.varying import as_profile

# The queue moves after each draw of its demand. Its variance and its waits are means over so many instants.
_INSTANTS_IN_A_DRAW = 128


def steady_state(
    queue: Queue, *, method: str = "auto", within: float | None = None, stay_limit: float | None = None
) -> Steady:
    """Compute the long-run measures of a queue in which nothing varies.

    Parameters
    ----------
    queue : Queue
        Its horizon may be left out. An outcome of its `uncertainty` lasts for ever, unless that has an `every`.
    method : str
        "auto" takes an exact formula or solver where there is one, and else the best approximation; the
        answer says which. Exact: "erlang_b", "erlang_c", "erlang_a", "mmsr", "mmsg", "gims", "dms", "mds",
        "gids", "cobham", "ctmc" and "frontier". Approximate: "erlang" (with the same means), "kimura",
        "kimura_recommended", "kimura_new1", "kimura_new2", "kimura_simplified", "kimura_1986",
        "kimura_1991", "page", "halfin_whitt", "fluid", "fluid_markov", "diffusion", "engineering", "dga",
        "dga_g", "tga", "tga_g" and "tga_g_scv".
    within : float, optional
        The wait that counts as on time. By default 0.
    stay_limit : float, optional
        The longest stay, wait and service together, that does not count in `p_long_stay`. Of the formulas,
        only "erlang_c" takes it.

    Raises
    ------
    UnstableError
        If the queue grows for ever.

    Examples
    --------
    >>> steady = steady_state(Queue(arrival_rate=100 / 30, servers=14, service=3), within=20 / 60)
    >>> steady.method, round(steady.service_level, 5)
    ('erlang_c', 0.88835)
    """
    known = steady_methods()
    checks.one_of(method, option("method"), known)
    if lasts_for_ever(queue):
        return pooled_steady(
            queue, partial(steady_state, method=method, within=within, stay_limit=stay_limit)
        )
    if method in _EXACT | _APPROXIMATE | _FOR_CLASSES:
        case = case_of(queue, method, within, _formula_features(method), stay_limit)
        case.require(stay_limit is None or method in _WITH_STAYS, f"no {option('stay_limit')}")
    else:
        case = solver_case(queue, method, within, stay_limit)
    if unsupported(queue, FORMULA_FEATURES | {"uncertainty"}):
        require_stable(_timeless(case))
    else:
        case.require_stable()
    return known[method](case)


def _formula_features(method: str) -> frozenset[str]:
    return FORMULA_FEATURES | {"classes"} if method in _FOR_CLASSES else FORMULA_FEATURES


def solver_case(
    queue: Queue, method: str, within: float | None = None, stay_limit: float | None = None
) -> Case:
    """For a method that checks the queue's features itself."""
    return case_of(queue, method, within, features_of(queue) if isinstance(queue, Queue) else (), stay_limit)


def steady_methods() -> dict[str, Callable[[Case], Steady]]:
    by_solver = {method.name: partial(_by_solver, method) for method in solvers() if method.exact_for}
    return {AUTO.name: _auto, **_EXACT, **by_solver, **_APPROXIMATE, **_FOR_CLASSES}


def exact_formula(case: Case) -> str | None:
    """The name of the closed form that is exact for the queue, and gives all that is asked."""
    if case.queue.classes and not unsupported(case.queue, _formula_features("cobham")):
        name = "cobham" if priorities.is_exact(case) else None
    else:
        name = _plain_formula(case)
    return name if case.stay_limit is None or name in _WITH_STAYS else None


def _plain_formula(case: Case) -> str | None:
    poisson, exponential = is_poisson(case.interarrival), is_exponential(case.service)
    if unsupported(case.queue, FORMULA_FEATURES):
        return None
    if poisson and case.room == 0:
        return "erlang_b"
    if poisson and exponential:
        if case.patience is None:
            return "erlang_c" if case.room is None else "mmsr"
        return "erlang_a" if case.room is None and is_exponential(case.patience) else "mmsg"
    if case.patience is not None or case.room is not None or case.servers == 0:
        return None
    if isinstance(case.interarrival, MarkovArrivals) and not poisson:
        return None
    if exponential:
        return "dms" if isinstance(case.interarrival, Deterministic) else "gims"
    if isinstance(case.service, Deterministic):
        return "mds" if poisson else "gids"
    return None


def steady_of(case: Case, result: Result, formula: str) -> Steady:
    """The Steady that the periodic Result of a constant queue stands for."""
    values = {  # A total becomes a rate.
        name: value if MEASURES[name].bottom else value / (result.queue.horizon or 1.0)
        for name, value in result.summary.items()
    }
    in_service = values["mean_busy"] * chats_each(case.queue)
    values["mean_in_system"] = in_service + values["mean_queue"]
    served = values["arrivals"] * (1 - values["p_abandon"] - values["p_blocked"] - values.get("p_balk", 0.0))
    if case.queue.concurrency and served > 0:  # By Little's law.
        values.setdefault("mean_stay", values["mean_wait"] + in_service / served)
    whole = dataclasses.replace(case, method=result.method).answer(
        formula, values, error=_error_of(result), notes=result.notes, wait_tail=partial(_mean_tail, result)
    )
    shares = (profile.values[0] for profile in class_profiles(case.queue, "share"))
    parts = {
        name: steady_of(dataclasses.replace(case, rate=case.rate * share, within=part.within), part, formula)
        for (name, part), share in zip(result.by_class.items(), shares, strict=False)
    }
    return dataclasses.replace(whole, by_class=parts)


def _mean_tail(result: Result, wait: float) -> float:
    return float(result.virtual_wait_sf(wait).mean())


def _error_of(result: Result) -> float:
    """A simulation's own `error` is that of its rows, which are far noisier than their mean."""
    if result.half_width is None:
        return result.error
    widths = result.half_width.summary
    shares = [widths[name] / value for name, value in result.summary.items() if value > 0]
    return max((share for share in shares if not math.isnan(share)), default=result.error)


def _timeless(case: Case) -> Request:
    """With no horizon, one value for each field that repeats it, and no rule for shifts that never end."""
    firsts = {name: profile_of(case.queue, name).values[0] for name in VARYING}
    if case.queue.classes:
        firsts["classes"] = [
            dataclasses.replace(
                one, **{name: as_profile(getattr(one, name), 1.0).values[0] for name in CLASS_VARYING}
            )
            for one in case.queue.classes
        ]
    queue = case.queue.replace(horizon=None, shift_end="idle_first", **firsts)
    request = make_request(queue, periodic=True, within=case.within, stay_limit=case.stay_limit)
    if queue.uncertainty is None:
        return request
    return dataclasses.replace(request, report_every=request.horizon / _INSTANTS_IN_A_DRAW)


def _by_solver(method: Method | None, case: Case) -> Steady:
    result = long_run(_timeless(case)) if method is None else run(method, _timeless(case))
    used = method_of(result.method)
    if used and used.is_exact(case.queue) and not fit_notes(result.notes):
        return steady_of(case, result, f"exact for {used.exact_for}{_beyond_plain(case.queue)}")
    return steady_of(case, result, "a solver's long run; no formula is exact")


def _beyond_plain(queue: Queue) -> str:
    more = [name for name in features_of(queue) if name not in FORMULA_FEATURES]
    return f" with {' and '.join(more)}" if more else ""


def _auto(case: Case) -> Steady:
    if name := exact_formula(case):
        return (_EXACT | _FOR_CLASSES)[name](dataclasses.replace(case, method=name))
    check(AUTO, _timeless(case))
    is_plain = case.stay_limit is None and not unsupported(case.queue, FORMULA_FEATURES)
    if case.rate == 0 and is_plain:  # With no arrivals, no shape matters.
        return _auto(dataclasses.replace(case, service=Exponential(case.service.mean), interarrival=None))
    for method in [*(one for one in exact_solvers(case.queue) if not one.finest_tol), None]:
        try:
            return _by_solver(method, case)
        except (TooLargeError, UnsupportedError):
            if method is None and not is_plain:
                raise
    try:
        rough = kimura.interpolate(dataclasses.replace(case, method="kimura_recommended"))
    except UnsupportedError:
        rough = exact.erlang(dataclasses.replace(case, method="erlang"))
    note = Note("No formula is exact for this queue, and it is past the limits of the solvers.", "fit")
    return dataclasses.replace(rough, notes=(note, *rough.notes))


_EXACT: dict[str, Callable[[Case], Steady]] = {
    "erlang_b": exact.erlang_b,
    "erlang_c": exact.erlang_c,
    "erlang_a": exact.erlang_a,
    "mmsr": exact.mmsr,
    "mmsg": exact.mmsg,
    "gims": exact.gims,
    "dms": exact.dms,
    "mds": exact.mds,
    "gids": exact.gids,
}
_FOR_CLASSES: dict[str, Callable[[Case], Steady]] = {"cobham": priorities.cobham}
_WITH_STAYS = ("erlang_c",)
_APPROXIMATE: dict[str, Callable[[Case], Steady]] = {
    "erlang": exact.erlang,
    **dict.fromkeys(kimura.CHOICES, kimura.interpolate),
    "halfin_whitt": halfin_whitt,
    "fluid": fluid.fluid,
    "fluid_markov": fluid.fluid_markov,
    "diffusion": fluid.diffusion,
    "engineering": engineering,
    **dict.fromkeys(gaussian.VARIANTS, gaussian.gaussian),
}
