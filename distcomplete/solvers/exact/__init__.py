"""The solvers of the papers: the least nuclear norm that fits the observed entries exactly."""
