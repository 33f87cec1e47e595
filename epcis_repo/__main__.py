"""Runs the command line as `python -m epcis_repo`."""

from epcis_repo.cli.main import main

if __name__ == "__main__":
    main()
