"""Streams with known clusters, for the demo, the tests and the benchmarks."""
