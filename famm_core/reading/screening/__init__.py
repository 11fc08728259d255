"""Finding what would pass for data and is none: codes, slips, summaries, copies and sideways tables."""
