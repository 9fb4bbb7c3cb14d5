"""How near the optimum an answer is: the Lagrangian bound, branch-and-bound, and HiGHS."""
