"""The people for each shift."""
