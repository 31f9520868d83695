"""Measurements on reference data. docs/benchmarks.md says how to run and extend them."""
