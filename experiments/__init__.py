"""Scripts that measure gpucs. Run each from the checkout, as in `python -m experiments.speed`."""
