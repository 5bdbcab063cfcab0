"""The logins and queries of addresses stay out of what is shown."""

import pytest

import geo
from geo.core.errors import warn
from geo.core.redaction import has_key, redacted, shown


@pytest.mark.parametrize("password", ["pw", "p@w", "p/w", "p#w", "p?w", "p:w", "1234", "it's"])
def test_any_password_goes(password):
    address = f"https://me:{password}@example.org:8080/a@b.tif"
    assert redacted(address) == shown(address) == "https://example.org:8080/a@b.tif"
    assert has_key(address)


@pytest.mark.parametrize(
    ("text", "left"),
    [
        (
            'file = "http://h/a b.tif?k=XX|band=2" # why?',
            'file = "http://h/a b.tif?...|band=2" # why?',
        ),
        ("file = 'http://h/a?k=XX'", "file = 'http://h/a?...'"),
        ("In http://h/a?where=b c&k=XX: no column.", "In http://h/a?...: no column."),
        ("http://h/a?k=XX;http://me:XX@h/b?k=XX.", "http://h/a?...;http://h/b?...."),
        ("http:/me:XX@h/a?next=http://h/b&k=XX", "http:/h/a?..."),
        ("/vsicurl/HTTPS://XX@h/a?mail=a@b.org&k=XX", "/vsicurl/HTTPS://h/a?..."),
    ],
)
def test_secrets_go_and_the_words_around_them_stay(text, left):
    assert redacted(text) == redacted(left) == left


def test_other_text_stays():
    for text in (
        "Is it at http://h:80/a? Ask me@example.org.",
        "tiles/a?.tif",
        "Did you mean 'a'?",
    ):
        assert redacted(text) == text
    assert not has_key("https://example.org/data?format=csv")


def test_errors_and_warnings_lose_a_key_even_in_a_name_cut_from_its_address():
    address = "https://example.org/a.tif?sig=XX"
    shown(address)
    assert str(geo.InputError(f"{address.rpartition('/')[2]} is bad")) == "a.tif?... is bad"
    with pytest.warns(geo.DataWarning, match=r"a\.tif\?\.\.\. is odd"):
        warn(f"{address} is odd")
