"""`python -m coopexp`."""

from coopexp.cli import main

if __name__ == "__main__":
    main()
