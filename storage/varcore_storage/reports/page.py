"""The HTML report: one file with its data, style and script inside, which may load nothing else."""

import base64
import hashlib
import html
import json
from importlib.resources import files
from pathlib import Path

from varcore_storage import Json


def write_page(title: str, data: Json, path: Path) -> None:
    folder = files(__package__)
    style = (folder / "page.css").read_text("utf-8")
    script = "".join(
        (folder / name).read_text("utf-8") for name in ("charts.js", "state.js", "panels.js", "morning.js", "page.js")
    )
    allowed = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = f"default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-{allowed}'"
    # The script only ever makes text nodes of the data, and no "<" in it can end its element.
    inert = json.dumps(data, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c")
    path.write_bytes(
        f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<title>{html.escape(title)}</title><style>{style}</style></head>
<body><main></main><noscript>This report draws itself with JavaScript. The xlsx report has the same numbers.</noscript>
<script type="application/json" id="data">{inert}</script><script>{script}</script></body></html>
""".encode()
    )
