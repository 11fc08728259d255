"""The algebra of the solver `Split`."""
