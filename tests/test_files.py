import pytest

from snnhw.errors import InputError
from snnhw.pipeline.folder import read_report
from snnhw.verification.checks.snapshot_file import read_snapshot


@pytest.mark.parametrize("text", ["{", "9" * 5000, "[" * 200_000], ids=["cut", "huge", "deep"])
def test_damaged_json_is_refused_in_one_line(tmp_path, text):
    (tmp_path / "report.json").write_text(text)
    with pytest.raises(InputError, match="is damaged or no report"):
        read_report(tmp_path)
    with pytest.raises(InputError, match="is damaged or no snapshot"):
        read_snapshot(tmp_path / "report.json")
