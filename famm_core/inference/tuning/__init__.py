"""What is chosen from the data: the sizes of the bases, and a smoothness that allows for dependence."""
