"""The one loop: random streams, budget, best-so-far, compilation and graph capture."""
