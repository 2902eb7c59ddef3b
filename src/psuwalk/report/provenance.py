"""Stamping who ran what, when and why into a report, whose body is the same for identical runs."""

from datetime import datetime

from psuwalk.report.templates import TEMPLATES
from psuwalk.workspace.manifest import Manifest


def stamp(body: bytes, manifest: Manifest) -> bytes:
    """Fill the body's two gaps. They are HTML comments, which no escaped text can imitate."""
    started = f"{datetime.fromisoformat(manifest.started):%Y-%m-%d %H:%M:%S} UTC"
    parts = TEMPLATES.get_template("provenance.jinja").make_module({"run": manifest, "started": started})
    for name in ("byline", "provenance"):
        body = body.replace(f"<!--{name}-->".encode(), getattr(parts, name)().encode(errors="replace"))
    return body
