"""The pictures of the guide to the researcher's loop, made by the guide's own code.

python docs/images/research.py docs/images
"""

import argparse
import os
import re
import tempfile
from pathlib import Path

from overview import save

GUIDE = Path(__file__).resolve().parents[1] / "guide-research.md"
FIGURES = ("raster", "voltages", "pruning")  # the names that the guide gives them


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path, help="a folder")
    out, names = parser.parse_args().out.resolve(), {}
    blocks = re.findall(r"^```python\n(.*?)^```", GUIDE.read_text(encoding="utf-8"), re.M | re.S)
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        exec("\n".join(blocks), names)
        os.chdir(out)
    for name in FIGURES:
        save(names[name], out / f"research-{name}.png", dpi=120)


if __name__ == "__main__":
    main()
