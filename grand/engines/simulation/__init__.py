"""A discrete-event simulator. It shares no solving code with the other engines, so that it can judge them."""
