"""The problem, its cost, and the choice of solver."""
