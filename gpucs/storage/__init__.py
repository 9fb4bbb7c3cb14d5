"""Atomic files, manifests, checkpoints, and telling stored work apart."""
