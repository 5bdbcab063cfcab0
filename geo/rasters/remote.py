"""Rasters at http(s) addresses: GeoTIFFs that can be read by window, and the tiles of a VRT."""

from __future__ import annotations

import math
import re
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import urljoin
from xml.etree import ElementTree

from geo.core import downloading
from geo.core.errors import InputError
from geo.core.redaction import shown
from geo.core.source import is_address

if TYPE_CHECKING:
    from requests import Response

BY_WINDOW = "/vsicurl/"
_FIRST_BYTES = downloading.AS_STORED | {"Range": "bytes=0-3"}
_TIFF_STARTS = (b"II*\x00", b"MM\x00*", b"II+\x00", b"MM\x00+")
_ON_A_SERVER = re.compile(r"(/vsi(zip|gzip|tar)/)*/?vsi(curl|s3|gs|az)\w*[/?]")


def by_window(address: str) -> str:
    """GDAL's name for an address. It takes no spaces."""
    from requests.utils import requote_uri

    return BY_WINDOW + requote_uri(address)


def gdal_settings(*, head: bool = False) -> dict[str, str]:
    """How GDAL is to read by window. Signed addresses allow no HEAD request."""
    seconds = str(math.ceil(downloading.timeout_seconds()))
    return {
        "GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR",
        "CPL_VSIL_CURL_USE_HEAD": "YES" if head else "NO",
        "CPL_VSIL_CURL_NON_CACHED": BY_WINDOW,  # or a failure would be remembered
        "GDAL_HTTP_CONNECTTIMEOUT": seconds,
        "GDAL_HTTP_LOW_SPEED_TIME": seconds,
        "GDAL_HTTP_LOW_SPEED_LIMIT": "1",
        "GDAL_HTTP_MAX_RETRY": str(downloading.TRIES - 1),
        "GDAL_HTTP_RETRY_DELAY": "0.4",
    }


def range_settings(address: str) -> dict[str, str] | None:
    """GDAL's settings for reading by window, or None if the file must be downloaded."""
    import requests

    try:
        size = downloading.ask(address, _size_if_ranged, lambda: _FIRST_BYTES)
    except downloading.Refused:  # perhaps only the range was refused; the download will tell
        return None
    if size is None:
        return None
    with suppress(requests.RequestException):
        seconds = downloading.timeout_seconds()
        head = requests.head(
            address, headers=downloading.AS_STORED, timeout=seconds, allow_redirects=True
        )
        return gdal_settings(head=head.ok and downloading.whole_size(head) == size)
    return gdal_settings()


def waited_as_asked(name: str) -> bool:
    """Wait, if the server of a file that is read by window asks for that. GDAL does not."""
    import requests

    if not name.startswith(BY_WINDOW):
        return False
    address, seconds = name.removeprefix(BY_WINDOW), downloading.timeout_seconds()
    with (
        suppress(requests.RequestException),
        requests.get(address, headers=_FIRST_BYTES, stream=True, timeout=seconds) as answer,
    ):
        if (wait := downloading.retry_after(answer)) <= downloading.LONGEST_WAIT_SECONDS:
            time.sleep(wait)
            return answer.ok or wait > 0
    return False


def link_tiles(path: Path, address: str, copy_of: Callable[[str], Path]) -> None:
    """Point a VRT that was downloaded from `address` at its tiles.

    They are read by window if all are GeoTIFFs and the first one's server allows it. Otherwise
    `copy_of` brings each to the disk.
    """
    try:
        tree = ElementTree.parse(path)
    except ElementTree.ParseError as error:
        raise InputError(f"{address} is damaged ({error}). Build the VRT again.") from None
    names = [
        each for each in tree.iter() if each.tag.lower() in ("sourcefilename", "sourcedataset")
    ]
    tiles = {each: tile for each in names if (tile := _tile_address(each, address))}
    tiffs = all(re.search(r"(?i)\.tiff?$", shown(tile)) for tile in tiles.values())
    windowed = bool(tiles) and tiffs and range_settings(next(iter(tiles.values())))
    distinct = dict.fromkeys(tiles.values())
    places = {tile: by_window(tile) if windowed else str(copy_of(tile)) for tile in distinct}
    for each, tile in tiles.items():
        each.text = places[tile]
        each.set("relativeToVRT", "0")
    path.unlink()  # which may be a link to a download that others share
    tree.write(path, encoding="utf-8")


def _tile_address(name: ElementTree.Element, address: str) -> str | None:
    """The address of a VRT's source, or None for one that GDAL will find on a server itself."""
    text = (name.text or "").strip().removeprefix(BY_WINDOW)
    if is_address(text):
        return text
    if _ON_A_SERVER.match(text):
        return None
    if name.get("relativeToVRT") != "1" or re.match(r"[/\\]|\w+:", text):
        raise InputError(
            f"{shown(address)} names {text}, which is not on its server. Download the VRT with "
            "its tiles, and give its path."
        )
    place, mark, query = address.partition("?")
    return urljoin(place, text.replace("\\", "/")) + mark + query


def _size_if_ranged(answer: Response) -> int | None:
    """The size of a TIFF that its server gives by range, plainly and with no cookie to keep."""
    plain = "Content-Length" in answer.headers and "Content-Encoding" not in answer.headers
    if answer.status_code != 206 or not plain or "Cookie" in answer.request.headers:
        return None
    return downloading.whole_size(answer) if answer.content[:4] in _TIFF_STARTS else None
