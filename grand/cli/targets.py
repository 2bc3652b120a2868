"""The options that `grand staff`, `grand schedule` and `grand steady` share."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer

from grand.cli.options import SOLVING, FileOptions, option
from grand.model.errors import InputError

if TYPE_CHECKING:
    from grand.cli.loading import Loaded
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


# Each option's field of Target.
_FIELDS = {
    "service_level": "service_level",
    "max_abandon": "p_abandon",
    "max_blocked": "p_blocked",
    "max_mean_wait": "mean_wait",
    "max_delayed": "p_delay",
    "max_late": "p_late",
    "max_occupancy": "occupancy",
    "max_overtime": "overtime",
}


def limits_given(options: LimitOptions, unit: float, within: float | None) -> dict[str, Any]:
    """The fields of a Target. `unit` is the seconds in a time unit."""
    from grand.files.parsing.values import parse_duration, parse_share
    from grand.planning.target import checked_limit

    limits: dict[str, Any] = {}
    for name, field in _FIELDS.items():
        if (text := getattr(options, name, None)) is None:
            continue
        flag = "--" + name.replace("_", "-")
        if field in ("service_level", "p_late") and within is None:
            raise InputError(f"{flag} needs --within, the wait that counts as on time, as in --within 20s.")
        is_wait = field == "mean_wait"
        value = parse_duration(text, flag) / unit if is_wait else parse_share(text, flag)
        limits[field] = checked_limit(field, value, flag)
    if limits and options.confidence is not None:
        limits["confidence"] = parse_share(options.confidence, "--confidence")
    return limits


def target_of(options: TargetOptions, loaded: "Loaded") -> "Target":
    from grand.planning.target import Target

    if not (limits := limits_given(options, loaded.clock.unit, loaded.within)):
        raise InputError("There is no target. Give one, as in --service-level 80% --within 20s.")
    if options.per not in ("interval", "horizon"):
        raise InputError(f"--per is {options.per!r}. Give interval or horizon.")
    return Target(**limits, within=loaded.within or 0.0, per=options.per)
