"""What the LMI methods are made of. These files import CVXPY, which is slow."""
