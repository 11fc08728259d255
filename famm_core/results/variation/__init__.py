"""How curves vary along t: between the levels of each grouping, and within them."""
