"""Two runs of one computation can differ in their last bits, as with where an array happens to start."""

import pytest


def same(expected):
    """Equal to a number, an array or a flat dict, up to rounding."""
    return pytest.approx(expected, rel=1e-10, abs=1e-13, nan_ok=True)
