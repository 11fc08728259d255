"""From a design to estimates: the plan, the statistics, and the choice of smoothing parameters."""
