"""Tables, layers and weights at an address, from a server of our own on the loopback interface."""

import socket
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import pandas as pd
import pytest

import geo
from geo.core import downloading

TOWNS = pd.DataFrame({"town": ["a", "b", "c"], "lon": [1.5, 2.5, 4.5], "lat": 3.5})


class Handler(SimpleHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        fault = self.server.faults.pop(0) if self.server.faults else None
        if fault == "silence":
            self.server.ended.wait(5)
        elif fault == "cut":
            self.send_response(200)
            self.send_header("Content-Length", "500")
            self.end_headers()
            self.wfile.write(b"town,lon\na,1\n")
        elif fault:
            self.send_error(fault)
        else:
            super().do_GET()

    def log_message(self, *_):
        pass


@pytest.fixture(autouse=True)
def _direct_and_quick(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(downloading, "time", SimpleNamespace(sleep=lambda _: None))


@pytest.fixture
def server(tmp_path):
    geo.write_table(TOWNS, tmp_path / "my towns.csv")
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path)) as served:
        served.asked, served.faults, served.ended = [], [], threading.Event()
        served.root = f"http://127.0.0.1:{served.server_port}"
        served.towns = f"{served.root}/my%20towns.csv?key=secret"
        threading.Thread(target=served.serve_forever, args=[0.01]).start()
        yield served
        served.ended.set()
        served.shutdown()


def test_a_table_is_fetched_once_and_afresh(server, tmp_path):
    assert geo.read_points(f"{server.towns}|where=town=b").geometry.x.tolist() == [2.5]
    assert len(server.asked) == 1
    geo.write_table(TOWNS[:1], tmp_path / "my towns.csv")
    assert len(geo.read_table(server.towns)) == 1


@pytest.mark.parametrize("name", ["t.shp", "t.gpkg", "t.geojson"])
def test_a_layer_comes_with_its_sidecars(server, tmp_path, name):
    geo.write_vector(geo.read_points(TOWNS), tmp_path / name)
    if name == "t.geojson":  # as from a web service, with no suffix
        name = (tmp_path / name).rename(tmp_path / "query").name
    layer = geo.read_points(f"{server.root}/{name}?f=1")
    assert layer["town"].tolist() == ["a", "b", "c"] and layer.crs.to_epsg() == 4326
    assert len(set(server.asked)) == len(server.asked)


def test_a_command_takes_addresses(server, tmp_path, cli):
    out = tmp_path / "w.gal"
    assert cli("weights-knn", server.towns, "--id", "town", "--k", 1, "--out", out).code == 0
    assert geo.Weights.read(f"{server.root}/w.gal").ids.tolist() == ["a", "b", "c"]
    done = cli("read-table", server.towns, "--out", f"{server.root}/new.csv")
    assert done.code == 2 and "Cannot write to the address" in done.err


def test_a_passing_fault_is_tried_again(server):
    server.faults += [503, "cut"]
    pd.testing.assert_frame_equal(geo.read_table(server.towns), TOWNS)


@pytest.mark.parametrize(
    ("fault", "message", "tries"),
    [(404, "404", 1), (503, "503", 3), ("cut", "cut short", 3), ("silence", "timed out", 3)],
)
def test_a_lasting_fault_is_named(server, monkeypatch, fault, message, tries):
    monkeypatch.setenv("ECUMENE_TIMEOUT_SECONDS", "0.2" if fault == "silence" else "15")
    server.faults += [fault] * 9
    with pytest.raises(geo.InputError, match=message) as refusal:
        geo.read_table(server.towns)
    assert len(server.asked) == tries
    assert server.root in str(refusal.value) and "secret" not in str(refusal.value)


def test_errors_name_the_address_and_not_its_copy(server):
    with pytest.raises(geo.InputError, match=f"^{server.root}/my%20towns.csv: row 9 is empty"):
        geo.read_table(server.towns, header=9)
    with pytest.raises(geo.InputError, match="web page"):
        geo.read_table(f"{server.root}/")


def test_offline():
    with socket.create_server(("127.0.0.1", 0)) as closed:
        port = closed.getsockname()[1]
    with pytest.raises(geo.InputError, match="no connection"):
        geo.read_vector(f"http://127.0.0.1:{port}/wards.gpkg")
