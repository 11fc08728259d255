"""Robust errors, tests, model selection and the summary."""

from famm_core.deferred import deferred_names

__getattr__, __dir__ = deferred_names(__name__)
