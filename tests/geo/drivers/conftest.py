import pytest

from geo.rasters import gathering


@pytest.fixture(autouse=True)
def small_tiles(monkeypatch):
    """Every result is put together from several tiles, so that their seams are tested."""
    monkeypatch.setattr(gathering, "TILE_SIDE", 17)
