"""Tracing a plain Python function of NumPy arrays into a `Program`, by calling it on stand-ins for its arguments."""
