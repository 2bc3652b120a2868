"""How the command line and the HTML report spell the options, functions and times in a message."""

from __future__ import annotations

from collections.abc import Collection
from contextvars import ContextVar
from dataclasses import dataclass

from grand.files.clock import duration_text
from grand.model.messages import Spelling

# Arguments whose flag has another name.
_FLAGS = {
    "servers": "--agents",
    "min_servers": "--min-agents",
    "max_servers": "--max-agents",
    "arrival_rate": "--calls",
    "columns": "--column",
    "outcomes": "--outcome",
    "p_abandon": "--max-abandon",
    "p_blocked": "--max-blocked",
    "mean_wait": "--max-mean-wait",
    "p_delay": "--max-delayed",
    "p_late": "--max-late",
    "p_long_stay": "--max-long-stay",
    "occupancy": "--max-occupancy",
    "overtime": "--max-overtime",
}
_TIMES = ("delta", "report_every", "within", "interval", "mean_wait", "horizon", "stay_limit")
_COMMANDS = {
    "steady_state": "steady",
    "steady_staff": "steady",
    "steady_capacity": "steady",
    "fit_log": "fit",
}


def flag(name: str) -> str:
    """The flag for an argument of a Python function, or for a field of a Queue or a Target."""
    return _FLAGS.get(name, f"--{name.replace('_', '-')}")


def keyword(name: str) -> str:
    """That flag as the name of a command's parameter."""
    return flag(name).removeprefix("--").replace("-", "_")


@dataclass(frozen=True)
class CommandSpelling(Spelling):
    """`flags` are those of the running command, and `unit` is the seconds in a time unit. None: not known."""

    flags: Collection[str] | None = None
    unit: float | None = None

    def has(self, name: str) -> bool:
        return self.flags is None or flag(name) in self.flags

    def option(self, name: str, value: str) -> str:
        """An option that the command lacks is put in words, so that nobody tries it as a flag."""
        if value in ("True", "False") and self.has(name):
            return flag(name if value == "True" else f"no_{name}")
        if name in _TIMES and value[:1].isdigit():
            value = self.duration(value)
        word = flag(name) if self.has(name) else name.replace("_", " ")
        return f"{word} {value.strip(chr(39)).replace('None', 'none')}".rstrip()

    def call(self, function: str) -> str:
        return f"`grand {_COMMANDS.get(function, function)}`"

    def duration(self, length: str) -> str:
        if self.unit is None or not abs(seconds := float(length) * self.unit) < 1e15:
            return super().duration(length)
        return duration_text(float(f"{seconds:.5g}") if seconds < 1e4 else round(seconds))

    def offer(self, name: str, clause: str) -> str:
        return clause if self.has(name) else ""

    def either(self, python: str, command: str) -> str:
        return command


# The command line sets the flags as a command starts, and the unit once it has read the file.
SPELLING = ContextVar("spelling", default=CommandSpelling())
