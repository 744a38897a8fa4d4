"""`python -m heatshift`."""

from heatshift.cli import main

if __name__ == "__main__":
    main()
