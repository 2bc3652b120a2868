"""A chain and its sweep, cut down to what the waits of one group depend on."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from grand.engines.ctmc.axes.forward import Sweep, added
from grand.engines.ctmc.axes.kept import Kept
from grand.engines.ctmc.axes.model import lumped_for
from grand.engines.ctmc.axes.size import box_around
from grand.engines.ctmc.axes.stepping import Chain, padded, tops_of
from grand.model.checks import Floats


class View(NamedTuple):
    chain: Chain
    group: int  # In that chain, the one that holds the group's customers,
    rates: Floats  # and the part of its arrivals that they are.
    sweep: Sweep
    end_without: Floats  # The last state, had none of them been waiting.


def view_of(lean: Chain, chain: Chain, sweep: Sweep, group: int) -> View:
    """`sweep` is that of `chain`. `lean` has the same model and box, and only the planes that waits depend on."""
    model, runs = lumped_for(chain.model, group)

    def lumped(state: Floats) -> Floats:
        for axis, run in enumerate(runs):
            for _ in range(run - 1):
                state = added(state, axis, axis + 1 + (axis + 3 == state.ndim))
        return state

    held = lumped(chain.reached())[..., 0, :] > 0
    viewed = lean.with_planes(lean.planes)
    if max(runs) > 1:
        *sides, width = (int(axis.max()) + 3 for axis in np.nonzero(held))
        box = box_around([*sides, width - chain.box.zero], chain.box.zero - 1)
        viewed = Chain(model, lean.planes, box, lean.precision)
    viewed.precision = lean.precision.coarser()
    viewed.tops = padded(tops_of(held), viewed.box.sides).copy()
    if lean.likely is not None:
        viewed.likely = lumped(padded(lean.likely, chain.reached().shape))

    def seen(state: Floats) -> Floats:
        return viewed.fitted(lumped(lean.taken(state, chain.planes.orders, chain.box.zero)))

    without = np.zeros(sweep.end.shape)
    if group < len(chain.model.groups) - 1:
        np.moveaxis(without, group, 0)[0] = sweep.end.sum(axis=group)
    else:
        without[..., chain.box.zero] = sweep.end[..., chain.box.zero :].sum(axis=-1)
    starts, integrals = sweep.starts, sweep.integrals
    if viewed.shape != chain.shape or max(runs) > 1:
        starts, integrals = Kept(map(seen, starts)), Kept(map(seen, integrals))
    return View(
        viewed,
        int(np.searchsorted(np.cumsum(runs), group, side="right")),
        chain.model.groups[group].rates,
        sweep._replace(starts=starts, integrals=integrals, end=seen(sweep.end)),
        seen(without),
    )
