"""The built-in plugins, written against the same public names as any other package."""
