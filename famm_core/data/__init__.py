"""From what the user holds to validated variables, read in batches of curves."""
