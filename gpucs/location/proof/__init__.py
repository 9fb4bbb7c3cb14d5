"""How near the optimum an answer is: the lower bound, and HiGHS."""
