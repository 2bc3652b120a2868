"""The delay probability (34) of Pang and Whitt (2012), as a method for a Queue."""

import math

from grand.baselines.stationary.case import Case
from grand.baselines.varying.variability import arrival_variability, delay_probability, peakedness
from grand.model.steady import Steady


def halfin_whitt(case: Case) -> Steady:
    case.require_all_served()
    ca2 = arrival_variability(case.interarrival)
    case.require(ca2 < math.inf, "gaps of finite variance")
    p_delay = delay_probability(case.servers, case.load, peakedness(case.service, arrival_scv=ca2))
    notes = ["This is a limit for many servers under a load close to their number."]
    grade = math.sqrt(case.servers) * (1 - case.rho)
    if grade > 1 + 1e-9 or case.servers < 4:
        notes.append(
            "The queue is outside the range of Pang and Whitt (2012), who tried 4 or more servers with a spare "
            f"capacity of up to their square root. Here there are {case.servers:,}, with {grade:.3g} times that."
        )
    return case.answer(
        "Halfin and Whitt's limit with peakedness", case.flow() | {"p_delay": p_delay}, notes=notes
    )
