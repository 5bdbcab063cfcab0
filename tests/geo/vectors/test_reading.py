import zipfile

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from geopandas.testing import assert_geodataframe_equal

import geo
from geo import DataWarning, InputError

NAMES = ["São Paulo", "Zürich", "Bogotá"]


def layer(names=NAMES, crs=4326):
    boxes = [shapely.box(100 + i, 10, 101 + i, 11) for i in range(3)]
    return gpd.GeoDataFrame({"code": ["007", "NA", "12"], "name": names}, geometry=boxes, crs=crs)


def assert_same(read, expected):
    assert_geodataframe_equal(read, expected, check_dtype=False, normalize=True)


def zipped(folder, inside=""):
    path = folder / "download.zip"
    with zipfile.ZipFile(path, "w") as archive:
        for part in set(folder.iterdir()) - {path}:
            archive.write(part, inside + part.name)
            archive.writestr(f"__MACOSX/{inside}._{part.name}", "litter")
    return path


@pytest.mark.parametrize("suffix", ["gpkg", "geojson", "shp", "fgb", "parquet"])
def test_round_trip(tmp_path, suffix):
    geo.write_vector(layer().set_index("code"), tmp_path / f"a.{suffix}")
    assert_same(geo.read_vector(tmp_path / f"a.{suffix}"), layer())


@pytest.mark.parametrize("inside", ["", "données 2011/shp/"])
@pytest.mark.parametrize("case", [str.lower, str.upper])
def test_a_zipped_shapefile(tmp_path, inside, case):
    layer().to_file(tmp_path / "a.shp")
    for part in list(tmp_path.iterdir()):
        part.rename(part.with_suffix(case(part.suffix)))
    assert_same(geo.read_vector(zipped(tmp_path, inside)), layer())


def test_several_layers_need_a_choice(tmp_path):
    layer().to_file(tmp_path / "all.shp")
    layer().head(1).to_file(tmp_path / "first.shp")
    archive, package = zipped(tmp_path), tmp_path / "sub" / "a.gpkg"
    notes = pd.DataFrame({"note": ["a table"]})
    geo.write_vector({"all": layer(), "first": layer().head(1), "notes": notes}, package)
    for path in (archive, package, tmp_path):
        with pytest.raises(InputError, match=r"2 layers: all, first.*layer=all"):
            geo.read_vector(path)
        assert len(geo.read_vector(f"{path}|layername=First")) == 1
        assert len(geo.read_vector(path, layer="all")) == 3
        with pytest.raises(InputError, match="Did you mean 'first'"):
            geo.read_vector(path, layer="frist")


@pytest.mark.filterwarnings("ignore:'crs' was not provided")
@pytest.mark.parametrize("suffix", ["shp", "gpkg"])
def test_a_missing_crs_must_be_stated(tmp_path, suffix):
    layer(crs=None).to_file(path := tmp_path / f"a.{suffix}")
    with pytest.raises(InputError, match=r"no CRS.*crs=EPSG:4326"):
        geo.read_vector(path)
    assert_same(geo.read_vector(f"{path}|crs=EPSG:4326"), layer())


def test_a_stated_crs_replaces_a_wrong_one_with_a_warning():
    wrong = layer().to_crs(32647).set_crs(4326, allow_override=True)
    with pytest.raises(InputError, match="look projected"):
        geo.read_vector(wrong)
    with pytest.warns(DataWarning, match="not converted"):
        assert_same(geo.read_vector(wrong, crs=32647), layer().to_crs(32647))


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("utf-8", NAMES),
        ("cp1252", NAMES),
        ("ISO-8859-1", NAMES),
        ("cp1250", ["Łódź", "Białystok", "Częstochowa"]),
        ("cp1251", ["Москва", "Новосибирск", "Екатеринбург"]),
    ],
)
@pytest.mark.parametrize("declared", [True, False])
def test_legacy_encodings(tmp_path, encoding, names, declared, recwarn):
    layer(names).to_file(path := tmp_path / "a.shp", encoding=encoding)
    if not declared:
        path.with_suffix(".cpg").unlink()
    assert geo.read_vector(path)["name"].tolist() == names
    assert bool(recwarn) == (not declared and encoding != "utf-8")
    assert geo.read_vector(path, encoding=encoding)["name"].tolist() == names


@pytest.mark.filterwarnings("ignore:.*not UTF-8")
@pytest.mark.parametrize("declared", ["\ufeff1251\r\n", "ANSI 1251", "windows-1251", "System", ""])
def test_sidecar_files_as_people_type_them(tmp_path, declared):
    expected = layer(["Москва", "Новосибирск", "Екатеринбург"])
    expected.to_file(path := tmp_path / "a.shp", encoding="cp1251")
    path.with_suffix(".cpg").write_text(declared, encoding="utf-8")
    path.with_suffix(".prj").write_text("EPSG:4326\n", encoding="utf-16")
    assert_same(geo.read_vector(path), expected)


def test_a_wrongly_declared_encoding(tmp_path):
    layer().to_file(path := tmp_path / "a.shp")
    path.with_suffix(".cpg").write_text("1252")
    assert geo.read_vector(path)["name"].tolist() == NAMES
    layer().to_file(path, encoding="cp1252")
    path.with_suffix(".cpg").write_text("UTF-8")
    with pytest.raises(InputError, match="encoding="):
        geo.read_vector(path)


def test_geojson_from_a_windows_editor(tmp_path):
    (tmp_path / "a.geojson").write_text(layer().to_json(drop_id=True), encoding="utf-16")
    assert_same(geo.read_vector(tmp_path / "a.geojson"), layer())


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(("right", "wrong"), [('"Feature"', '"feature "'), ("101.0", '"101"')])
def test_a_malformed_geojson_feature_is_not_lost_in_silence(tmp_path, right, wrong):
    (tmp_path / "a.geojson").write_text(layer().to_json().replace(right, wrong, 1))
    with pytest.raises(InputError, match="3 features, but only 2"):
        geo.read_vector(tmp_path / "a.geojson")


@pytest.mark.parametrize("suffix", ["shp", "shx", "dbf"])
def test_a_shapefile_with_a_part_cut_short_or_absent(tmp_path, suffix):
    layer().to_file(tmp_path / "a.shp")
    part = tmp_path / f"a.{suffix}"
    part.write_bytes(part.read_bytes()[:-12])
    with pytest.raises(InputError, match=f"The .{suffix} file.*cut short"):
        geo.read_vector(tmp_path / "a.shp")
    part.unlink()
    with pytest.raises(InputError, match=suffix):
        geo.read_vector(tmp_path / "a.shp")


def test_a_dbf_that_lost_a_row(tmp_path):
    layer().to_file(tmp_path / "a.shp")
    layer().tail(2).to_file(tmp_path / "b.shp")
    (tmp_path / "b.dbf").replace(tmp_path / "a.dbf")
    with pytest.raises(InputError, match="3 shapes but 2 rows"):
        geo.read_vector(tmp_path / "a.shp")


@pytest.mark.parametrize("suffix", ["gpkg", "zip", "geojson", "parquet", "csv"])
def test_a_file_that_is_no_layer(tmp_path, suffix):
    (tmp_path / f"a.{suffix}").write_text("a,b\n1,2\n")
    with pytest.raises(InputError, match=f"a.{suffix}"):
        geo.read_vector(tmp_path / f"a.{suffix}")


def test_heights_are_dropped(tmp_path):
    layer().set_geometry(layer().force_3d(50)).to_file(tmp_path / "a.shp")
    assert not geo.read_vector(tmp_path / "a.shp").has_z.any()


def test_invalid_rings_are_repaired_in_a_copy():
    bow_tie = shapely.Polygon([(0, 0), (2, 2), (2, 0), (0, 2)])
    overlapping = shapely.MultiPolygon([shapely.box(0, 0, 2, 1), shapely.box(1, 0, 3, 1)])
    flat = shapely.Polygon([(0, 0), (1, 1), (2, 2)])
    shapes = gpd.GeoSeries([bow_tie, overlapping, flat, None], crs=32643)
    with pytest.warns(DataWarning, match="rows 1, 2, 3 have an invalid.*row 3 has no area"):
        read = geo.read_vector(shapes)
    np.testing.assert_array_equal(read.area, [2, 3, np.nan, np.nan])
    assert not shapes.is_valid.any()


def test_a_ring_that_jumps_the_date_line_is_split_but_a_world_box_is_not():
    across = shapely.Polygon([(179, 0), (-179, 0), (-179, 1), (179, 1)])
    boxes = [shapely.box(-180, 0, 180, 1), shapely.box(-179, -60, 179, 60)]
    with pytest.warns(DataWarning, match="row 1 has.*date line"):
        read = geo.read_vector(gpd.GeoSeries([across, *boxes], crs=4326))
    assert shapely.area(read.geometry.values).tolist() == [2, 360, 358 * 120]


def test_swapped_axes_are_refused_and_can_be_mended(tmp_path):
    swapped = layer().set_geometry(layer().transform(lambda xy: xy[:, ::-1]))
    swapped.to_file(path := tmp_path / "a.gpkg")
    with pytest.raises(InputError, match=r"swapped.*swap_xy=true"):
        geo.read_vector(path)
    assert_same(geo.read_vector(f"{path}|swap_xy=true"), layer())


def test_a_failed_write_leaves_the_earlier_file(tmp_path):
    geo.write_vector(layer(), path := tmp_path / "a.shp")
    mixed = layer().set_geometry([shapely.box(0, 0, 1, 1), shapely.Point(0, 0), None], crs=4326)
    with pytest.raises(InputError, match="Cannot write"):
        geo.write_vector(mixed, path)
    assert_same(geo.read_vector(path), layer())


def test_a_column_called_fid_is_ordinary_data(tmp_path):
    geo.write_vector(layer().assign(fid=[5, 5, 1]), tmp_path / "a.gpkg")
    assert geo.read_vector(tmp_path / "a.gpkg")["fid"].tolist() == [5, 5, 1]


def test_points_from_a_table_keep_rows_without_coordinates(tmp_path):
    text = "Towns of 2011\n\ncode;Latitude (deg); LONG\n007;28,61;77,21\n012;..;..\n"
    (tmp_path / "a.csv").write_text(text, encoding="utf-16")
    points = geo.read_points(tmp_path / "a.csv")
    assert points["code"].tolist() == ["007", "012"]
    assert points.geometry.tolist() == [shapely.Point(77.21, 28.61), None]


def test_points_in_degrees_minutes_and_seconds():
    table = pd.DataFrame({"lon": ["77°12'36\"E", "46.5 W"], "lat": ["N 28° 30'", "-0°30'"]})
    xy = geo.read_points(table).get_coordinates()
    np.testing.assert_allclose(xy, [[77.21, 28.5], [-46.5, -0.5]])


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"x": [1], "y": [2]}, "any CRS"),
        ({"east": [1], "north": [2]}, "lon= and lat="),
        ({"lon": [1], "longitude": [1], "lat": [2]}, "could be lon, longitude"),
        ({"lon": [28], "lat": [120]}, "Give lon=lat and lat=lon"),
        ({"lon": ["28 N"], "lat": [12]}, "'28 N', which is not a longitude"),
        ({"lon": [1, 2, -9999], "lat": [1, 2, -9999]}, "row 3 has"),
    ],
)
def test_bad_points(columns, message):
    with pytest.raises(InputError, match=message):
        geo.read_points(pd.DataFrame(columns))


def test_the_centroid_of_an_island_on_the_date_line():
    island = shapely.MultiPolygon([shapely.box(177, 0, 180, 2), shapely.box(-180, 0, -179, 2)])
    assert geo.read_points(gpd.GeoSeries([island], crs=4326)).geometry[0] == shapely.Point(179, 1)
