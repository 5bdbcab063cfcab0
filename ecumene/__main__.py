"""Run the command line as ``python -m ecumene``."""

from ecumene.cli.main import main

if __name__ == "__main__":
    main()
