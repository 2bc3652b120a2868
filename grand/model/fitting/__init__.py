"""Phase-type laws that stand in for others."""
