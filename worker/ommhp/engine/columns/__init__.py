"""Events and strings as columns that kernels can read."""
