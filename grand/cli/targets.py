"""The options that `grand staff`, `grand schedule` and `grand steady` share."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer

from grand.cli.options import SOLVING, FileOptions, StayLimit, needs_within, option
from grand.files.spelling import flag, keyword
from grand.model.errors import InputError

if TYPE_CHECKING:
    from grand.cli.loading import Loaded
    from grand.model.queue import Queue
    from grand.planning.target import Target


def _share(text: str) -> Any:
    return option("The target", "SHARE", text)


Shrinkage = Annotated[
    str, option("The staff", "SHARE", "The share of rostered time that is lost, such as `30%`.")
]
ExactMethod = Annotated[str, option(SOLVING, "NAME", "`auto` (the default), `ctmc`, `frontier` or `grand`.")]


@dataclass(frozen=True)
class DemandOptions(FileOptions):
    """A file whose staff is to be chosen. `--agents` is known only so that its refusal can say why."""

    agents: Annotated[float | None, typer.Option(hidden=True)] = None


@dataclass(frozen=True)
class LimitOptions:
    """The limits on service."""

    service_level: Annotated[
        str | None, _share("The least share served within `--within`, such as `80%`.")
    ] = None
    max_abandon: Annotated[str | None, _share("The largest share who give up.")] = None
    max_blocked: Annotated[str | None, _share("The largest share who find no room.")] = None
    max_mean_wait: Annotated[
        str | None, option("The target", "TIME", "The longest mean wait of those served, such as `30s`.")
    ] = None
    max_delayed: Annotated[str | None, _share("The largest chance of having to wait.")] = None
    max_late: Annotated[str | None, _share("The largest chance of a wait over `--within`.")] = None
    max_occupancy: Annotated[str | None, _share("The largest share of time on duty spent serving.")] = None
    confidence: Annotated[
        str | None,
        _share("With `--uncertainty`, the share of days that must meet the target, such as `90%`."),
    ] = None
    max_long_stay: Annotated[str | None, _share("The largest share who stay over `--stay-limit`.")] = None
    stay_limit: StayLimit = None


@dataclass(frozen=True)
class TargetOptions(LimitOptions):
    """The limits that a plan must keep to, and where."""

    max_overtime: Annotated[str | None, _share("The largest share of all the work done in overtime.")] = None
    per: Annotated[
        str, option("The target", "SPAN", "Meet it in every `interval` (the default), or over the `horizon`.")
    ] = "interval"
    interval: Annotated[
        str | None, option("The target", "TIME", "The length of an interval. Default: the file's.")
    ] = None


def targets_given(
    options: LimitOptions, queue: "Queue", unit: float, within: float | None, **shared: Any
) -> list["Target"]:
    """`unit` is the seconds in a time unit. Beside a limit for one class, a plain one is for each of the others."""
    from grand.files.class_flags import class_named, split_by_class
    from grand.files.parsing.values import parse_duration, parse_length, parse_share
    from grand.planning.target import TARGET_MEASURES, Target, checked_limit

    withins = {one.name: within if one.within is None else one.within for one in queue.classes or ()}
    by_class: dict[str | None, dict[str, Any]] = {}
    for field in TARGET_MEASURES:
        name = flag(field)
        general, own = split_by_class(getattr(options, keyword(field), None), field)
        texts: dict[str | None, Any] = {class_named(label, list(withins), field): own[label] for label in own}
        if general is not None:
            texts = (dict.fromkeys(withins, general) if texts else {None: general}) | texts
        for of, text in texts.items():
            judged = [withins[of]] if of else list(withins.values()) or [within]
            if field in ("service_level", "p_late") and None in judged:
                raise needs_within(name)
            value = parse_duration(text, name) / unit if field == "mean_wait" else parse_share(text, name)
            by_class.setdefault(of, {})[field] = checked_limit(field, value, name)
    if options.confidence is not None:
        shared["confidence"] = parse_share(options.confidence, "--confidence")
    if options.stay_limit is not None:
        shared["stay_limit"] = parse_length(options.stay_limit, "--stay-limit") / unit
    return [
        Target(**limits, within=(withins[of] if of else within) or 0.0, of=of, **shared)
        for of, limits in by_class.items()
    ]


def target_of(options: TargetOptions, loaded: "Loaded") -> list["Target"]:
    if options.per not in ("interval", "horizon"):
        raise InputError(f"--per is {options.per!r}. Give interval or horizon.")
    if not (
        targets := targets_given(options, loaded.queue, loaded.clock.unit, loaded.within, per=options.per)
    ):
        raise InputError("There is no target. Give one, as in --service-level 80% --within 20s.")
    return targets
