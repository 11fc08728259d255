"""From each way of laying curves out to variables with one row for each curve."""
