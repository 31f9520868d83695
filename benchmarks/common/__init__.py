"""What the benchmarks share: reference data, simulations, peers, timing and tables."""
