"""Checks the dashboard against the models of Grafana's Foundation SDK.

The SDK drops what it does not know, so a key that survives a round trip is a known one.
"""

import json
import sys
from collections.abc import Iterator
from pathlib import Path

from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.cog.plugins import register_default_plugins
from grafana_foundation_sdk.models.dashboard import Dashboard


def losses(ours: object, theirs: object, path: str) -> Iterator[str]:
    if isinstance(ours, dict) and isinstance(theirs, dict):
        for key, value in ours.items():
            yield from losses(value, theirs.get(key), f"{path}.{key}")
    elif isinstance(ours, list) and isinstance(theirs, list) and len(ours) == len(theirs):
        for index, (one, other) in enumerate(zip(ours, theirs, strict=True)):
            yield from losses(one, other, f"{path}[{index}]")
    elif ours != theirs:
        yield f"{path} is not in Grafana's schema"


def main() -> None:
    register_default_plugins()
    ours = json.loads(Path(__file__).with_name("diskwatt.json").read_text())
    theirs = json.loads(JSONEncoder().encode(Dashboard.from_json(ours)))
    sys.exit("\n".join(losses(ours, theirs, "dashboard")) or None)


if __name__ == "__main__":
    main()
