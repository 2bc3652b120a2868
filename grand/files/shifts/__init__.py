"""Files of shifts."""
