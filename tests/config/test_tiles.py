import gzip
import sqlite3

import pytest

from gateway.config.tiles import MAX_TILE_BYTES, load_tile_file
from tests.support.programs import IS_WINDOWS, invoke, relay, write_config
from tests.support.tiles import png, tile_file

RED, BLUE = png((255, 0, 0)), png((0, 0, 255))


@pytest.mark.parametrize(("metadata", "row"), [({}, 6), ({"scheme": "xyz"}, 1)])
def test_rows_count_from_the_south_unless_the_file_says_otherwise(tmp_path, metadata, row):
    name = "a b#%.mbtiles" if IS_WINDOWS else "a b?#%.mbtiles"
    path = tile_file(tmp_path / name, {(3, 2, 1): RED, (5, 8, 4): BLUE}, **metadata)
    file = load_tile_file(path)
    assert (file.least_zoom, file.most_zoom, file.columns, file.rows) == (3, 5, (2, 2), (row, row))
    assert [file.tile(3, 2, n) for n in (row, 7 - row, 8, 10**30)] == [RED, None, None, None]
    assert list(tmp_path.iterdir()) == [path]


def test_only_images_of_a_sane_size_are_tiles(tmp_path):
    contents = [RED, b"<script>", "text", None, RED + bytes(MAX_TILE_BYTES)]
    file = load_tile_file(tile_file(tmp_path / "m", {(3, n, 7): c for n, c in enumerate(contents)}))
    assert [file.tile(3, n, 0) for n in range(5)] == [RED, None, None, None, None]


def test_tiles_may_be_a_view_and_metadata_may_be_missing(tmp_path):
    database = sqlite3.connect(tmp_path / "m")
    database.executescript(
        f"""CREATE TABLE map (zoom_level, tile_column, tile_row, tile_id);
        CREATE TABLE images (tile_id, tile_data);
        CREATE VIEW tiles AS SELECT * FROM map JOIN images USING (tile_id);
        INSERT INTO map VALUES (0, 0, 0, 'a'); INSERT INTO images VALUES ('a', x'{RED.hex()}');"""
    )
    database.close()
    assert load_tile_file(tmp_path / "m").tile(0, 0, 0) == RED


def test_the_attribution_becomes_plain_text(tmp_path):
    markup = '<a href="x">&copy; Some\nsurvey</a>\x1b'
    path = tile_file(tmp_path / "m", {(0, 0, 0): RED}, attribution=markup)
    assert load_tile_file(path).attribution == "© Some survey\\x1b"


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda path: None, "cannot read map tiles" if IS_WINDOWS else "No such file"),
        (lambda path: path.mkdir(), "it is not a file"),
        (lambda path: path.write_bytes(RED), "file is not a database"),
        (lambda path: path.touch(), "no such table: tiles"),
        (lambda path: tile_file(path, {}), "it has no tiles"),
        (lambda path: tile_file(path, {(0, 0, 0): gzip.compress(b"")}), "vector tiles"),
    ],
)
def test_a_file_that_cannot_be_drawn_is_refused_with_its_key(tmp_path, make, cause):
    make(path := tmp_path / "map.mbtiles")
    monitor = {"listen": "127.0.0.1:0", "tiles": str(path)}
    config = write_config(tmp_path / "c.yaml", monitor=monitor, **relay("127.0.0.1:9"))
    message = invoke("check", config, status=2).stderr
    assert "monitor.tiles" in message and cause in message
