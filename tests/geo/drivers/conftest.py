import pytest

from geo.drivers import tiles


@pytest.fixture(autouse=True)
def small_tiles(monkeypatch):
    """Every result is put together from several tiles, so that their seams are tested."""
    monkeypatch.setattr(tiles, "TILE_SIDE", 17)
