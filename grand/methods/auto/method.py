"""`method="auto"`: an exact method if one is affordable, and otherwise whatever should be nearest the truth."""

from __future__ import annotations

import math

from grand.methods.auto.choice import Chooser
from grand.methods.auto.simulation import Pilot, Simulated
from grand.methods.registry import SIMULATOR, solvers
from grand.model.errors import TooLargeError, UnsupportedError
from grand.model.messages import option
from grand.model.method import Method
from grand.model.request import Request
from grand.model.result import Result

# A fit that is expected to be further off than this is not weighed against the simulator's noise.
_POOR_FIT = 0.05


class Auto(Method):
    name = "auto"
    label = "by the method that suits the queue"

    def objection(self, request: Request) -> str:
        if request.cycle_tol is not None:  # It asks for one method's own way of settling.
            return option("cycle_tol")
        objections = [method.objection(request) for method in (*solvers(), SIMULATOR)]
        return objections[-1] if all(objections) else ""

    def solve(self, request: Request) -> Result:
        chooser = Chooser(request)
        method = _chosen(chooser)
        try:
            return method.solve(request)
        except (TooLargeError, UnsupportedError):
            # The forecast was too hopeful. A tol that the method cannot reach, the simulator cannot either.
            if request.tol is not None or not chooser.may_simulate or isinstance(method, Simulated):
                raise
            return Simulated(chooser.budget, chooser.reason_to_simulate).solve(request)

    def settled(self, request: Request) -> Method:
        return _chosen(Chooser(request))


AUTO = Auto()


def _chosen(chooser: Chooser) -> Method:
    simulated = Simulated(chooser.budget, chooser.reason_to_simulate)
    if not chooser.methods:
        return simulated
    choice = chooser.best()
    if chooser.may_simulate and (choice is None or not chooser.is_good(choice)):
        try:
            pilot = Pilot(chooser.request, chooser.budget)
            if choice is None or choice.error > _POOR_FIT or pilot.expected_error() < choice.error:
                return simulated
        except TooLargeError:
            # Better the simulator's refusal than an answer from a poor fit of the patience.
            if chooser.method_error == math.inf:
                raise
    return chooser.prepared(choice or chooser.last_resort())
