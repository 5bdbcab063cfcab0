"""Keep the passwords and keys of addresses out of messages, reports and records.

Any part of a query may be a key, so the whole query counts as secret.
"""

from __future__ import annotations

import re
from typing import Any

_SCHEME = r"(?:https?|ftps?|tcp|tls):/"
_ADDRESS = re.compile(
    rf"""
    (?P<scheme>{_SCHEME}/?)
    # A password may hold any sign. Digits and a slash after the colon are a port instead.
    (?P<login>(?:[^/\s":]*:(?!\d+[/?])[^\s"]*?|[^/\s"?]*)@(?![^/\s"?]*@))?
    (?P<place>(?:(?!{_SCHEME})[^\n"|?])*)
    # A query may hold spaces before its last "&". Signs that end a sentence are no part of it.
    (?P<query>\?(?!\.\.\.)(?:[^\n"|]*&)?[^\s"|]+?(?=[.,:;)'\]]*(?:[\s"|]|$)|;{_SCHEME}))?
    """,
    re.IGNORECASE | re.VERBOSE,
)
_LEFT_OUT = "?..."
_queries: set[str] = set()


def shown(address: str) -> str:
    """An address for a message, without its login or query.

    >>> from geo.core.redaction import shown
    >>> shown("https://me:secret@example.org/towns.csv?key=secret")
    'https://example.org/towns.csv'
    """
    if (found := _ADDRESS.match(address)) and found["login"]:
        address = found["scheme"] + address[found.end("login") :]
    place, _, query = address.partition("?")
    if query:  # to know it again in a file name that was cut from the address
        _queries.add(f"?{query}")
    return place.partition("#")[0]


def redacted(value: Any) -> Any:
    """Text, or the text in lists and dicts, without the login and query of any address in it.

    >>> from geo.core.redaction import redacted
    >>> redacted({"file": "See https://me:secret@example.org/my towns.csv?key=secret|header=2"})
    {'file': 'See https://example.org/my towns.csv?...|header=2'}
    """
    if isinstance(value, dict):
        return {redacted(key): redacted(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [redacted(item) for item in value]
    if not isinstance(value, str) or ("?" not in value and "@" not in value):
        return value
    for query in sorted(_queries.copy(), key=len, reverse=True):
        value = re.sub(rf"{re.escape(query)}(?![\w&%=+-])", _LEFT_OUT, value)
    return _ADDRESS.sub(lambda m: m["scheme"] + m["place"] + _LEFT_OUT * bool(m["query"]), value)


def has_key(text: str) -> bool:
    """Whether an address in the text has a login, or a query that looks as if it held a key."""
    return any(
        found["login"] or re.search(r"(?i)key|token|sig|secret|pass|auth", found["query"] or "")
        for found in _ADDRESS.finditer(text)
    )
