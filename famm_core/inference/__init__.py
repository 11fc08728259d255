"""Robust errors, tests, model selection and the summary."""
