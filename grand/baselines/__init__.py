"""Closed forms and approximations from the literature. `grand.steady_state` applies them to a Queue."""

from grand.baselines.erlang import erlang_b, erlang_c
from grand.baselines.markovian import erlang_measures

__all__ = ["erlang_b", "erlang_c", "erlang_measures"]
