"""The built-in plugins, written against the same public names as any other package."""

from famm_core.extend import deferred_names

__getattr__, __dir__ = deferred_names(__name__)
