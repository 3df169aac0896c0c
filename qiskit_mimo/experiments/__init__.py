"""Sweeps, statistics, stored results, plots, and the studies of the paper."""
