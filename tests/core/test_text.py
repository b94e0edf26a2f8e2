import pytest

from cosim.core.text import decode


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_each_encoding_gives_the_same_text(encoding):
    assert decode("name = Zürich\r\nnext\r".encode(encoding)) == "name = Zürich\nnext\n"


def test_a_stray_byte_does_not_garble_the_rest_of_utf_8():
    assert decode(b"# \xff\n" + "Zürich".encode()).endswith("Zürich")
