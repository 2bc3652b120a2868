"""The solvers' advice, which names Python's functions and arguments, put in terms of commands and flags."""

from __future__ import annotations

import re

# In order: a later pattern would match part of an earlier one.
_CALLS = {
    r"For more phases, give \w+=grand\.fit_phase_type\(.*?\) and name a method; ": "",
    r", or give \w+=grand\.fit_phase_type\(.*?\)": "",
    r", or solve a shorter horizon and go on from it with initial": ", or pick fewer days with --day",
    r"\bcall (?=grand\.)": "run ",
    r"\bgrand\.(solve|simulate|staff|schedule|compare)\b": r"`grand \1`",
    r"\bgrand\.steady_state\b": "`grand steady`",
    r"`error` and `half_width` give": "The estimated error and the figures after \u00b1 give",
    r"(^|\. )`error`": r"\1The estimated error",
    r"`error`": "the estimated error",
    r"\bperiodic=True": "--periodic",
    r"\bwithout periodic\b": "with --no-periodic",
    r"\bDrop initial or periodic\b": "Drop --initial, or give --no-periodic",
    r"""\b(method|shift_end|waiting_room|tol|delta)=(?:['"](\w+)['"]|(?=\d))""": r"--\1 \2",
    r"\b(larger|smaller|longer|shorter|[Dd]rop|[Gg]ive|Give a) (tol|delta)\b": r"\1 --\2",
    r"""(--(?:method|shift_end) \w+ or )['"](\w+)['"]""": r"\1\2",
    r"(--tol or |cannot honour )(tol|delta|initial)\b": r"\1--\2",
    r"^(methods?|tol|delta|initial|replications|seed|threads|shrinkage|warm_up)(?= is | holds )": r"--\1",
    r"\bstart from initial\b": "give --initial",
    r"\bmin_servers\b": "--min-agents",
    r"\bmax_servers\b": "--max-agents",
    r"--(shift|waiting|warm)_": r"--\1-",
}
_ARGUMENTS = re.compile(r"\b(report_every|waiting_room|shift_end|time_limit|warm_up)\b")


def in_flags(text: str, *, bare_names: bool = True) -> str:
    """Leave the `bare_names` alone in a text that may quote a user's own headings or a scenario's keys."""
    for pattern, replacement in _CALLS.items():
        text = re.sub(pattern, replacement, text)
    return _ARGUMENTS.sub(lambda name: "--" + name[0].replace("_", "-"), text) if bare_names else text
