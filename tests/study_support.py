"""What the tests of studies share."""

import os
import re
import time
from dataclasses import dataclass
from pathlib import Path

from support import rendered


@dataclass(frozen=True)
class ScriptedJob:
    """It takes some seconds. If the file `fuse` exists, it removes it and ends its process."""

    key: str
    fuse: Path | None = None
    seconds: float = 0

    def __call__(self):
        if self.fuse and self.fuse.exists():
            self.fuse.unlink()
            os._exit(1)
        time.sleep(self.seconds)
        return {"done": self.key}


def plot_count(out, folder):
    """How many charts the page in `out` draws in a browser."""
    body = re.sub(r"<script>.*?</script>", "", rendered(out / "report.html", folder), flags=re.S)
    return body.count('class="js-plotly-plot"')
