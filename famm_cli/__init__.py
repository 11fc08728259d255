"""The ``famm`` command."""
