"""Ask servers for files, and try again while a fault may pass."""

from __future__ import annotations

import gzip
import os
import re
import shutil
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar
from urllib.parse import urlsplit

from geo.core import progress
from geo.core.errors import InputError
from geo.core.redaction import shown

if TYPE_CHECKING:
    from requests import Response

T = TypeVar("T")

TRIES = 3
LONGEST_WAIT_SECONDS = 60
AS_STORED = {"Accept-Encoding": "identity"}
_PASSING_FAULTS = (408, 425, 429, 500, 502, 503, 504)
_PARTIAL_CONTENT, _BAD_RANGE = 206, 416
_WEB_PAGE = re.compile(
    rb"(?is)(\xef\xbb\xbf)?\s*(<\?xml[^>]*>\s*)?(<!--.*?-->\s*)?<((!doctype )?html|head>|body>)"
)


class Refused(InputError):
    """The server answered, but not with the file, and asking again would not help."""


class NotFound(Refused):
    """The server says that there is no such file."""


def timeout_seconds() -> float:
    """How long a server or a cluster may stay silent: ECUMENE_TIMEOUT_SECONDS, or else 15."""
    stated = os.environ.get("ECUMENE_TIMEOUT_SECONDS") or "15"
    if not re.fullmatch(r"\d*\.?\d+", stated) or not float(stated):
        raise InputError(
            f"ECUMENE_TIMEOUT_SECONDS is {stated!r}. Set it to a positive number, such as 60."
        )
    return float(stated)


def size_at(address: str) -> int | None:
    """The size in bytes of the file at `address`, or None if the server does not say.

    It asks for the first byte, since many servers answer a HEAD request wrongly or not at all.
    """
    return ask(address, whole_size, lambda: AS_STORED | {"Range": "bytes=0-0"})


def whole_size(answer: Response) -> int | None:
    """The size of the file of which an answer holds all or a part."""
    if answer.status_code in (_PARTIAL_CONTENT, _BAD_RANGE):
        stated = answer.headers.get("Content-Range", "").rpartition("/")[2]
    else:
        stated = answer.headers.get("Content-Length", "")
    return int(stated) if stated.isdecimal() else None


def download(address: str, target: Path) -> None:
    """Save what is at `address` as `target`, which appears only when it is whole.

    The bytes gather in NAME.part. A download that breaks off goes on from there, in this call or
    a later one, if the server shows that the file has not changed.
    """
    part = _Part(address, target)
    ask(address, part.receive, part.request_headers)
    part.finish()


def ask(
    address: str, use: Callable[[Response], T], headers: Callable[[], Mapping[str, str]] = dict
) -> T:
    """What `use` makes of the server's answer. Each try calls `headers` afresh."""
    import requests

    wait = 0.0
    for attempt in range(TRIES):
        time.sleep(max(wait, 0.4 * attempt**2))
        wait, seconds = 0.0, timeout_seconds()
        try:
            with requests.get(address, headers=headers(), stream=True, timeout=seconds) as answer:
                if answer.ok or answer.status_code == _BAD_RANGE:
                    return use(answer)
                wait = _pause_after(answer, address)
                cause = f"the server answered {answer.status_code} {answer.reason}. Try again later"
        except requests.exceptions.SSLError:
            cause = "the server's certificate was not accepted. Download the file yourself"
        except (requests.Timeout, requests.ConnectionError) as error:
            cause = "there is no connection to the server. Check the address, and that you are "
            cause += "online, or download the file and give its path"
            if isinstance(error, requests.Timeout) or "timed out" in str(error):
                cause = f"it timed out after {seconds:g} seconds. Try again later, or set "
                cause += "ECUMENE_TIMEOUT_SECONDS higher"
        except requests.exceptions.ChunkedEncodingError:
            cause = "the download was cut short. Try again later"
        except InputError:
            raise
        except (requests.RequestException, ValueError) as error:
            raise Refused(
                f"Cannot fetch {shown(address)} ({type(error).__name__}). Check the address."
            ) from None
    raise InputError(f"Cannot fetch {shown(address)} in {TRIES} tries: {cause}.")


def retry_after(answer: Response) -> float:
    """The seconds for which a server asks to be left alone, as a number or until a date."""
    stated = answer.headers.get("Retry-After", "").strip()
    with suppress(ValueError, TypeError):
        if stated.isdecimal():
            return float(stated)
        return max((parsedate_to_datetime(stated) - datetime.now(UTC)).total_seconds(), 0)
    return 0


def _pause_after(answer: Response, address: str) -> float:
    """The seconds to wait after an error status. Raises if the fault will not pass soon."""
    status = answer.status_code
    said = f"Cannot fetch {shown(address)}: the server answered {status} {answer.reason}"
    if status in (404, 410):
        raise NotFound(f"{said}. Check the address.")
    if status not in _PASSING_FAULTS:
        remedy = "Check the address" if status == 400 else "Download it yourself"
        raise Refused(f"{said}. {remedy}.")
    if (wait := retry_after(answer)) > LONGEST_WAIT_SECONDS:
        raise InputError(f"{said}, and asks for a wait of {wait:,.0f} seconds. Try again then.")
    return wait


class _Part:
    """A download under way: the bytes so far, and a note of the version that they belong to."""

    def __init__(self, address: str, target: Path) -> None:
        self.address, self.target = address, target
        self.file, self.note = Path(f"{target}.part"), Path(f"{target}.part.version")
        self.decoded = False

    def request_headers(self) -> dict[str, str]:
        if not (self.file.is_file() and self.note.is_file()):
            return {}
        validator = self.note.read_text("utf-8").partition("\n")[0]
        return AS_STORED | {"Range": f"bytes={self.file.stat().st_size}-", "If-Range": validator}

    def receive(self, answer: Response) -> None:
        from requests.exceptions import ChunkedEncodingError as CutShort

        self.decoded = answer.headers.get("Content-Encoding", "identity") != "identity"
        size, start = whole_size(answer), 0
        if answer.status_code in (_PARTIAL_CONTENT, _BAD_RANGE):
            if not self._continues(answer):
                self.note.unlink(missing_ok=True)  # so the next try starts from nothing
                raise CutShort
            start = self.file.stat().st_size
        chunks = answer.iter_content(1 << 16)
        first = next(chunks, b"")
        if not start and _WEB_PAGE.match(first):
            raise Refused(
                f"{shown(self.address)} is a web page, not a data file. Give the address behind "
                "its download link, or download the file yourself."
            )
        label = f"Fetching {self.target.name} from {urlsplit(shown(self.address)).hostname}"
        with (
            progress.task(label, None if self.decoded else size) as advance,
            open(self.file, "ab" if start else "wb") as file,
        ):
            self.note.unlink(missing_ok=True)
            if version := self._version(answer):
                self.note.write_text(version, "utf-8")
            advance(start)
            for chunk in chain([first], chunks):
                file.write(chunk)
                advance(len(chunk))
        if size is not None and start + answer.raw.tell() < size:
            raise CutShort

    def finish(self) -> None:
        self.note.unlink(missing_ok=True)
        if self.decoded and self.target.suffix.lower() in (".gz", ".tgz"):
            self._pack_again()
        os.replace(self.file, self.target)

    def _version(self, answer: Response) -> str:
        """What shows that two answers are of one file, or nothing if the server does not say."""
        tag = answer.headers.get("ETag", "")
        validator = tag if tag.startswith('"') else answer.headers.get("Last-Modified")
        if not validator or self.decoded:
            return ""
        return f"{validator}\n{whole_size(answer)}\n{shown(self.address)}"

    def _continues(self, answer: Response) -> bool:
        """Whether a partial answer starts where the file ends. Some servers ignore If-Range."""
        return (
            self.note.is_file()
            and self.note.read_text("utf-8") == self._version(answer)
            and answer.headers.get("Content-Range", "").startswith(
                f"bytes {self.file.stat().st_size}-"
            )
        )

    def _pack_again(self) -> None:
        """Some servers call a .gz file's own packing an encoding, so that it arrives unpacked."""
        with open(self.file, "rb") as plain:
            if plain.read(2) == b"\x1f\x8b":
                return
            plain.seek(0)
            packed = Path(f"{self.file}.gz")
            with gzip.GzipFile(packed, "wb", compresslevel=1, mtime=0) as file:
                shutil.copyfileobj(plain, file)
        os.replace(packed, self.file)
