"""`solve`: the minimum of one function, under constraints, as SciPy's users ask for it."""
