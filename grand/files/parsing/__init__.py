"""From one cell or flag to a number, a time, a law or the meaning of a heading."""
