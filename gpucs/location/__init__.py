"""Locating p centers: reading files, searching, and bounding the optimum."""
