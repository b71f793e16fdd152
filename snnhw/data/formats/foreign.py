"""Formats that are not read. Each is known by its first bytes, and named with a way out."""

import re
from pathlib import Path
from typing import NamedTuple

from snnhw.data.formats.idx import unpack
from snnhw.errors import InputError
from snnhw.programs import command_line

_HEADER_BYTES = 4096


class Foreign(NamedTuple):
    mark: bytes  # a regular expression
    name: str
    fix: str = "save it as CSV, .xlsx, .npy or HDF5"  # FILE stands for the path


def _recordings(packages: str, command: str) -> str:
    return (
        f"after pip install {packages}, convert each recording to CSV, in a folder for each "
        f"class: {command}"
    )


_BY_EXPELLIARMUS = _recordings(  # Faery refuses the DAT files that this writes
    "expelliarmus",
    'python -c "import sys, numpy, expelliarmus; '
    "[numpy.savetxt(f + '.csv', expelliarmus.Wizard('dat').read(f)[['t', 'x', 'y', 'p']], "
    "'%d', ',', header='t_us,x,y,p', comments='') for f in sys.argv[1:]]\" FILE",
)
_BY_FAERY = _recordings("faery", "faery input file FILE output file FILE.csv --no-progress")
_BY_MNE = _recordings(
    "mne pandas",
    'python -c "import sys, mne; [mne.io.read_raw(f).to_data_frame()'
    ".to_csv(f + '.csv', index=False) for f in sys.argv[1:]]\" FILE",
)
_BY_TORCH = (
    'where PyTorch is installed, convert its tensors to .npz: python -c "import sys, numpy, torch; '
    "f = sys.argv[1]; d = torch.load(f, 'cpu', weights_only=True); numpy.savez(f, **d) if "
    'isinstance(d, dict) else numpy.savez(f, *([d] if torch.is_tensor(d) else d))" FILE'
)
_FORMATS = (
    Foreign(rb"\xd0\xcf\x11\xe0", "an old (.xls) or password-protected Excel workbook"),
    Foreign(rb"PAR1", "a Parquet file"),
    Foreign(rb"ARROW1", "an Arrow file"),
    Foreign(rb"%PDF", "a PDF"),
    Foreign(rb"PK\x03\x04.{26}[^/\0]*/data\.pkl|\x80\x02\x8a\nl\xfc", "a PyTorch file", _BY_TORCH),
    Foreign(rb"\x80[\x02-\x05]", "a pickle"),
    Foreign(rb"(%[^\n]*\n)*% (evt |format EVT)\d", "a Prophesee RAW file", _BY_FAERY),
    Foreign(rb"(%[^\n]*\n)+[\0\x0c]\x08", "a Prophesee DAT file", _BY_EXPELLIARMUS),
    Foreign(rb"#!AER-DAT4", "an AEDAT 4 file", _BY_FAERY),
    Foreign(rb"0 {7}[^\n]{160}(\d\d\D){2}\d{4}(\D\d\d){2}", "an EDF file", _BY_MNE),
    Foreign(rb"\xffBIOSEMI", "a BDF file", _BY_MNE),
)


def foreign_format(path: Path) -> Foreign | None:
    start = unpack(path, _HEADER_BYTES, only_start=True)
    return next((known for known in _FORMATS if re.match(known.mark, start, re.DOTALL)), None)


def refuse_foreign(path: Path) -> None:
    if known := foreign_format(path):
        fix = known.fix.replace("FILE", command_line(path))
        raise InputError(f"{path}: is {known.name}, which is not read; {fix}")
