"""Fused C++ kernels: inlining an objective, building, and launching. README.md in this folder is the guide."""


class Unsuitable(Exception):
    """The kernel cannot serve this search. The message completes "The kernel cannot be used, since ..."."""


class Unavailable(Unsuitable):
    """It could, but for this machine or the job's size. The user is told so even under `compile="auto"`."""
