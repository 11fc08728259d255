"""The questions that a fitted model answers. Each gives a tidy table, and draws it if asked to."""
