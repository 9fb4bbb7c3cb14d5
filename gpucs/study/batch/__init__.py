"""Many problems that share one function, solved block by block. `solve_many` and `fit` are its doors."""
