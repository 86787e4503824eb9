"""How kernels are compiled, and how a first run is spared some of the wait."""
