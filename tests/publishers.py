"""A synthetic island on a loopback server, laid out as the publishers lay out a country's files.

It straddles two of GHSL's tiles, and the latitude at which Copernicus's cells get wider.
"""

import gzip
import json
import re
import threading
import zipfile
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote, urlsplit

import geopandas as gpd
import numpy as np
import pandas as pd
import rasterio
from pyproj import Transformer
from rasterio.transform import from_origin
from shapely import box

import ecumene
from ecumene.download.products import filled, read_catalogue

COUNTRY = "MLT"  # a code that exists; nothing here is Malta's
WEST, SOUTH, EAST, NORTH = 12.3, 49.8, 12.9, 50.2
LOW_UNTIL = 12.45  # the land west of this is 4 m high, and the rest 100 m
PEOPLE_A_CELL = {2000: 80, 2010: 90, 2020: 100}
GROWTH_TO_2050 = 1.25
TILES = {"R4_C19": -41_000, "R4_C20": 959_000}  # their western edges; both have 6,000 km as north


def write_island(root):
    """Write the files under the paths of their addresses, and return the people of 2020."""
    catalogue = read_catalogue(None)

    def place(pattern, **words):
        path = root / unquote(urlsplit(filled(pattern, country=COUNTRY, level=1, **words)).path[1:])
        path = path / "index" if pattern.endswith("/") else path
        path.parent.mkdir(parents=True, exist_ok=True)
        return path

    halves = [box(WEST, SOUTH, 12.6, NORTH), box(12.6, SOUTH, EAST, NORTH)]
    names = {"shapeName": ["Lowland", "Upland"], "shapeID": ["1B1", "1B2"], "shapeGroup": COUNTRY}
    zones = gpd.GeoDataFrame(names, geometry=halves, crs=4326)
    place(catalogue.boundaries.address).write_text(zones.to_json())
    about = {"boundaryLicense": "Open Database License 1.0", "boundarySource": "Synthetic Survey"}
    place(catalogue.boundaries.index).write_text(json.dumps(about))

    for south, columns in ((49, 120), (50, 80)):
        lon, lat = np.meshgrid(12 + np.arange(columns) / columns, south + 1 - np.arange(120) / 120)
        heights = np.where(_on_land(lon, lat), np.where(lon < LOW_UNTIL, 4, 100), 0)
        corner = from_origin(12 - 0.5 / columns, south + 1 + 0.5 / 120, 1 / columns, 1 / 120)
        path = place(catalogue.elevation.address, tile=f"N{south}_00_E012_00")
        _write_tiff(path, heights, "EPSG:4326", corner)
    listed = [f"Copernicus_DSM_COG_30_N{south}_00_E012_00_DEM" for south in (35, 49, 50)]
    place(catalogue.elevation.index).write_text("\r\n".join(listed))

    to_degrees, land_cells = Transformer.from_crs("ESRI:54009", 4326, always_xy=True), 0
    for tile, west in TILES.items():
        west += 900_000 * (west < 0)  # only the corner of each tile, which is quicker
        x, y = np.meshgrid(west + 500 + 1000 * np.arange(100), 5_999_500 - 1000 * np.arange(200))
        land = _on_land(*to_degrees.transform(x, y))
        land_cells += land.sum()
        for year, people in PEOPLE_A_CELL.items():
            archive = place(catalogue.population.address, year=year, tile=tile)
            plain, corner = archive.with_suffix(".tif"), from_origin(west, 6e6, 1000, 1000)
            _write_tiff(plain, np.where(land, people, -200), "ESRI:54009", corner, nodata=-200)
            with zipfile.ZipFile(archive, "w") as packed:
                packed.write(plain, plain.name)
                packed.writestr("GHSL_Data_Package_2023.pdf", "the manual")
            plain.unlink()

    people, years = 100 * land_cells, np.arange(1990, 2101)
    thousands = people / 1000 * GROWTH_TO_2050 ** ((years - 2020) / 30)
    nation = {"ISO3_code": COUNTRY, "Location": "Island", "Variant": "Medium", "Time": years}
    table = pd.DataFrame(nation | {"PopMale": thousands / 2, "PopTotal": thousands})
    world = table.assign(ISO3_code=None, Location="World", PopTotal=8e6)
    text = pd.concat([world, table]).to_csv(index=False)
    place(catalogue.national.address).write_bytes(gzip.compress(text.encode("utf-8-sig")))
    return people


@contextmanager
def publishers(root, addresses):
    """Serve `root`, and write to `addresses` the catalogue's own addresses, on this server.

    While the server's `cut` holds a pattern, a file that matches it breaks off after 200 bytes.
    """
    server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
    server.root, server.cut, server.asked = root, None, []
    catalogue = Path(ecumene.__file__).with_name("download") / "addresses.toml"
    here = f'\\1 = "http://127.0.0.1:{server.server_port}'
    text = re.sub(r'(address|index) = "https://[^/]+', here, catalogue.read_text("utf-8"))
    addresses.write_text(text, "utf-8")
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    try:
        yield server
    finally:
        server.shutdown()
        server.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        path = self.server.root / unquote(self.path[1:])
        path = path / "index" if path.is_dir() else path
        wanted = self.headers.get("Range", "")
        self.server.asked.append((path.name, wanted))
        if not path.is_file():
            return self.send_error(404)
        data = path.read_bytes()
        first, last = re.fullmatch(r"(?:bytes=(\d+)-(\d*))?", wanted).groups()
        first, last = int(first or 0), int(last or len(data) - 1)
        self.send_response(206 if wanted else 200)
        self.send_header("ETag", f'"{len(data)}"')
        self.send_header("Content-Length", str(last + 1 - first))
        if wanted:
            self.send_header("Content-Range", f"bytes {first}-{last}/{len(data)}")
        self.end_headers()
        cut = self.server.cut and re.search(self.server.cut, path.name)
        self.wfile.write(data[first : last + 1][: 200 if cut else None])

    def log_message(self, *_):
        pass


def _on_land(lon, lat):
    return (lon > WEST) & (lon < EAST) & (lat > SOUTH) & (lat < NORTH)


def _write_tiff(path, cells, crs, transform, nodata=None):
    profile = {"crs": crs, "transform": transform, "dtype": "float32", "nodata": nodata}
    with rasterio.open(path, "w", "GTiff", *cells.shape[::-1], 1, **profile) as file:
        file.write(cells.astype("float32"), 1)
