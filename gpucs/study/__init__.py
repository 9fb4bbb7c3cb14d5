"""Sweeps, comparisons, their statistics and their stored results."""
