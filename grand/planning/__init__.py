"""Staffing, shifts and sweeps."""
