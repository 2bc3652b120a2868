"""Two runs of one computation can differ in their last bits, as with where an array happens to start."""

import pytest


def same(expected):
    """Equal to a number, an array or a dict of them, up to rounding."""
    if isinstance(expected, dict):
        return {key: same(value) for key, value in expected.items()}
    if expected is None or isinstance(expected, str):
        return expected
    return pytest.approx(expected, rel=1e-10, abs=1e-13, nan_ok=True)
