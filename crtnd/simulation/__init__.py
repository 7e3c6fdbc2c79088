"""Simulation: scenarios make data sets, the runner fits them, performance sums them up."""
