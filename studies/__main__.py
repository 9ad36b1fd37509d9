"""Lets `python -m studies` run the command `tuner`."""

from studies.cli import main

if __name__ == "__main__":
    main()
