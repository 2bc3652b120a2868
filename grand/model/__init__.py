"""What a queue is, and what a solution holds."""
