import os
import sys

from gpucs.cli import main

if __name__ == "__main__":
    # `python -m` puts the current folder first, where a user's own problems.py would hide the built-in package.
    if sys.path[0] == os.getcwd():
        sys.path.append(sys.path.pop(0))
    sys.exit(main())
