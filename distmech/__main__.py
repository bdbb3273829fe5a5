"""`python -m distmech`."""

from distmech.cli import main

if __name__ == "__main__":
    main()
