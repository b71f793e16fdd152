"""A file of labels in Unicode, beside tables whose code page the experiment names."""

import pytest

from snnhw.data.config import ReadOptions
from snnhw.data.streams.tables import read_marks


@pytest.mark.parametrize("saved_as", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_byte_order_mark_outranks_the_named_code_page(saved_as, tmp_path):
    path = tmp_path / "labels.txt"
    # Audacity's line of frequencies makes it no table.
    path.write_text("0.5\t1.5\tTür\n\\\t100.0\t900.0\n2.0\t3.0\tStoß\n", saved_as)
    marks = read_marks(path, ReadOptions(encoding="cp1252"))
    assert (list(marks.starts), list(marks.names)) == ([0.5, 2.0], ["Tür", "Stoß"])
