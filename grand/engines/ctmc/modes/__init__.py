"""The basis of modes: the first few terms of an expansion around one mix of phases."""
