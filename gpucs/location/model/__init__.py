"""What is asked: the instance, the problem, distances and limits."""
