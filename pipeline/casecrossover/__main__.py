"""`python -m casecrossover`."""

from casecrossover.cli import main

if __name__ == "__main__":
    main()
