"""The completion solvers. Each is an explicit state and a step."""
