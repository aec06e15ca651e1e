from hypothesis import given
from hypothesis import strategies as st

from fxdsp.support import disk

SCRAPS = ["0.5", "\n", "\u2212", "\u2013", "µs", "°", "Größe", "\xa0", "时间", "Ω", ";", "\U0001f4c8"]


@given(st.lists(st.sampled_from(SCRAPS)).map("".join), st.sampled_from([2, 3, 1 << 20]))
def test_unicode_reads_back_in_each_encoding_wherever_a_piece_ends(tmp_path_factory, text, piece):
    path, usual = tmp_path_factory.getbasetemp() / "text", disk.PIECE
    marked = "\ufeff" + text.replace("\n", "\r\n")
    disk.PIECE = piece
    try:
        for data in (text.encode(), *map(marked.encode, ("utf-8", "utf-16-le", "utf-16-be"))):
            path.write_bytes(data)
            assert disk.read_text(path, 1 << 20) == text
    finally:
        disk.PIECE = usual


def test_a_header_in_a_code_page_does_not_stop_a_file(tmp_path):
    for text in ("°\n", "t (µs)\n\u20130.5\n"):
        (tmp_path / "x").write_bytes(text.encode("cp1252"))
        assert disk.read_text(tmp_path / "x", 99) == text
    (tmp_path / "x").write_bytes("電圧、\n0.5\n".encode("shift_jis"))
    assert disk.read_text(tmp_path / "x", 99).endswith("\n0.5\n")
