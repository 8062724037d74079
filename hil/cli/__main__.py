"""`python -m hil.cli`, for where the `cellgauge` script is not on the path."""

from hil.cli.main import main

if __name__ == "__main__":
    main()
