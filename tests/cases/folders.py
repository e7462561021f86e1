"""Where the project and the public data files are."""

import os
from pathlib import Path

ROOT = Path(__file__).parents[2]
DATA = Path(os.environ.get("STOCHJAX_DATA", ROOT.parent / "shared" / "data"))
