"""Searching a box: the job, its stopping and its result."""
