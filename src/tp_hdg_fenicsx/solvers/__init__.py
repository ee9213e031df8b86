"""The trace system, direct, iterative or assembled, and the shifted solve over it."""
