"""Studies: a TOML file that names inputs and choices, run through to tables and a report.

Each kind of study is a sub-package that exports a `StudyKind` called ``KIND``.
"""
