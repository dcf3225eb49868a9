"""A fitted model, and everything that is done with one."""
