"""Self-contained HTML reports: the page, its tables and the look of its figures."""

from ecumene.report.page import Report

__all__ = ["Report"]
