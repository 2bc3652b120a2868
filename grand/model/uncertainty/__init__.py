"""Demand that is not known in advance: how it is described, learnt from past days, and reported."""
