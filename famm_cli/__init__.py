"""The ``famm`` command."""

from famm_cli.run import main

__all__ = ["main"]
