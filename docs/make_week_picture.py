"""Draw docs/week.png, the README's picture, from the built-in year. It needs chromium."""

import json
import os
import subprocess
import tempfile
from pathlib import Path

from plotly.offline import get_plotlyjs

import heatshift
from heatshift.simulation.run_charts import timeline

simulation = heatshift.simulate(start="2023-02-06", days=7)
figure = timeline([simulation.result, simulation.baseline])
figure["data"] = [line | {"x": figure["times"]} for line in figure["data"]]
figure["config"] = {"staticPlot": True}
figure["layout"] |= {"height": 620, "width": 1000}

with tempfile.TemporaryDirectory() as folder:
    page = Path(folder, "week.html")
    page.write_text(
        f'<meta charset="utf-8"><body style="margin:0"><div id="week"></div>'
        f"<script>{get_plotlyjs()}</script>"
        f'<script>Plotly.newPlot("week", {json.dumps(figure)})</script>',
        encoding="utf-8",
    )
    flags = [
        *("--headless", "--disable-gpu", "--disable-background-networking", "--hide-scrollbars"),
        *("--disable-component-update", "--disable-sync", "--disable-quic", "--no-first-run"),
        *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
        f"--user-data-dir={folder}",
        "--window-size=1000,620",
        f"--screenshot={Path(__file__).with_name('week.png')}",
    ]
    subprocess.run(["chromium", *flags, page.as_uri()], check=True, capture_output=True)
