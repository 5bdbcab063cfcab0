"""The command line: how commands are declared, parsed and shown."""
