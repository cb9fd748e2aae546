import re

import pytest

from gateway.config.names import load_type_names
from gateway.dis.identifiers import TYPE_FIELDS, parse_exact
from gateway.errors import InputError
from gateway.formats.type_names import NO_NAMES, TypeNames
from tests.support.siso import CURRENT, names_file

OF_2006 = CURRENT.replace("_range", "").replace("value_max", "id2")
OF_2006 = re.sub(r"value(_min)?=", "id=", OF_2006)
EDITIONS = {
    "current": CURRENT.encode(),
    "2006": OF_2006.encode(),
    "prefixed": re.sub(r"<(/?)(?=\w)", r"<\1s:", CURRENT).replace("xmlns=", "xmlns:s=").encode(),
    "marked": CURRENT.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": CURRENT.encode("utf-16"),
    "mislabelled": CURRENT.replace("utf-8", "utf-16").encode(),
    "windows-1252": CURRENT.replace("utf-8", "windows-1252").encode("cp1252"),
}
NAMES = {
    "1.2.225.1.3.3.0": "F-16C",
    "1.2.225.1.3.3.1": "F-16C, Block 25",
    "1.2.225.1.3.99.1": "F-16 Falcon",
    "1.2.225.1.3.4.0": "F-16 Falcon",
    "1.2.225.1.3.4.1": "F-16D/30",
    "1.2.225.1.9.3.0": "Fighter/Air Defense",
    "1.2.225.1.3.5.0": "<b>[red]A, B\\x9b&",
    "1.2.225.2.3.3.0": "air platform",
    "1.2.222.1.3.3.0": "air platform",
    "1.3.225.1.0.0.0": "surface platform",
    "1.1.225.1.9.0.0": "Tank",
    "1.1.225.1.10.0.0": "Trial tank",
    "1.1.225.1.20.1.0": "Trial tank, first batch",
    "1.1.225.1.15.1.0": "Char léger",
    # A placeholder does not replace its parent's name.
    "1.3.224.0.0.0.0": "surface platform",
    "1.3.224.50.0.0.0": "Frigate",
    "1.3.224.50.0.1.0": "Trials frigate",
    "1.3.224.50.1.0.0": "Duke class",
    "1.3.224.50.1.1.0": "Duke class",
    "1.3.224.50.2.0.0": "City class, first batch",
    # A cross-reference has its own number, or stands for the rows of an enumeration.
    "3.1.225.10.1.2.0": "Crew",
    "3.1.225.10.0.0.0": "Army",
    "3.1.225.10.7.0.0": "Rifleman",
    "3.1.225.10.7.2.0": "Pair",
    "3.1.225.10.8.0.0": "Army",
    "3.1.225.10.8.2.0": "Pair",
    "3.1.225.11.5.0.0": "Diver",
    "3.1.225.11.5.1.0": "Clearance diver",
    "3.1.225.11.7.0.0": "Navy",
}


def named(names, text):
    return names.name(parse_exact(text, TYPE_FIELDS))


@pytest.mark.parametrize("edition", EDITIONS)
def test_a_type_takes_the_name_of_its_nearest_named_level(edition):
    names = TypeNames(EDITIONS[edition])
    assert {text: named(names, text) for text in NAMES} == NAMES


@pytest.mark.parametrize(
    ("start", "words"),
    [
        ("1.4", "subsurface platform"),
        ("2.2", "anti-armour munition"),
        ("3.1", "land life form"),
        ("6.1", "supply"),
        ("1.77", "platform"),
        ("0.2", "air entity"),
        ("200.0", "other"),
    ],
)
def test_without_a_file_a_type_is_its_kind_and_domain(start, words):
    assert named(NO_NAMES, f"{start}.225.1.1.0.0") == words


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CURRENT.replace("<ebv", '<!DOCTYPE ebv [<!ENTITY a "b">]><ebv'), "line 2 has a DOCTYPE"),
        (CURRENT.replace("<ebv", '<!DOCTYPE ebv SYSTEM "ebv.dtd"><ebv'), "line 2 has a DOCTYPE"),
        (CURRENT.replace("Tank", "&tank;"), "line 11 is not XML: undefined entity"),
        (CURRENT.replace("utf-8", "rot13"), "cannot be read as rot13"),
        (CURRENT[:-20], "is not XML"),
        ("", "is not XML"),
        ("<html></html>", "no entity types"),
        ("PK\3\4", "unpack"),
    ],
    ids=range(8),
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"SISO-REF-010.xml .*{cause}"):
        load_type_names(names_file(tmp_path, text))


def test_a_file_is_read_again_only_when_it_has_changed(tmp_path):
    first = load_type_names(path := names_file(tmp_path))
    assert load_type_names(path) is first
    names_file(tmp_path, CURRENT.replace("F-16C", "Viper C model"))
    assert named(load_type_names(path), "1.2.225.1.3.3.0") == "Viper C model"
    with pytest.raises(InputError, match="cannot read type names from"):
        load_type_names(tmp_path / "absent.xml")
