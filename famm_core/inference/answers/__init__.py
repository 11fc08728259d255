"""Answers to a scientist's questions: when, how large, between which groups, and how many subjects."""
