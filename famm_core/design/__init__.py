"""From terms to blocks of coefficients, their penalties and constraints, and their rows for any data."""
