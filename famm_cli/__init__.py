"""The ``famm`` command."""

from famm_cli.console import main

__all__ = ["main"]
