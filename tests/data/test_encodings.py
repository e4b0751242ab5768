"""Small files in the encodings that spreadsheets and editors save."""

import pytest

from shortlist import InputError
from shortlist.base.decoding import decode


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", ["Größe", "Malmö", "3 €"]),
        ("cp1250", ["Příliš žluťoučký", "Plzeň"]),
        ("cp1250", ["Łódź"]),
        ("cp1251", ["Москва"]),
        ("cp932", ["東京", "大阪"]),
        ("cp850", ["München", "Köln"]),
    ],
)
def test_a_code_page_is_detected_and_named(encoding, names):
    text, notes = "name,x\n" + "".join(f"{name},1\n" for name in names), []
    assert decode(text.encode(encoding), None, notes) == text
    assert f"row 2 has '{names[0]},1'" in notes[0]
    assert decode(text.encode(encoding), encoding, notes) == text and len(notes) == 1


def test_the_whole_file_is_judged():
    text = "plan,1.5\n" * 50_000 + "Café,2\n"
    assert decode(text.encode(), None, []) == decode(text.encode("cp1252"), None, []) == text


def test_a_row_in_another_encoding_is_named():
    with pytest.raises(InputError, match="row 51 is not utf-8"):
        decode("é,ü\n".encode() * 50 + b"caf\xe9", None, [])
