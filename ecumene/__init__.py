"""The Ecumene application: command line, study files, reports and the sample region."""

__version__ = "0.1.0"
