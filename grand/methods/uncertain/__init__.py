"""Uncertain demand for any method: solve some outcomes as plain queues, and add up their tallies."""
