"""Errors for the population that the subjects were drawn from: ``cov="cr2"``."""
