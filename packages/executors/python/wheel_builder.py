"""Builds the wheel of the `orch` module for pip. The usual back ends would have to be downloaded first."""

from __future__ import annotations

import base64
import hashlib
import json
import zipfile
from pathlib import Path

HERE = Path(__file__).parent
#: Stored pickles name functions of orch_host.
PACKAGES = ("orch", "orch_host")


def build_wheel(wheel_directory: str, config_settings: object = None, metadata_directory: object = None) -> str:
    manifest = json.loads((HERE / ".." / ".." / "package.json").read_text())
    name = f"orch-{manifest['version']}"
    sources = [file for package in PACKAGES for file in sorted((HERE / package).iterdir()) if file.is_file()]
    files = {file.relative_to(HERE).as_posix(): file.read_bytes() for file in sources}
    files[f"{name}.dist-info/METADATA"] = lines(
        "Metadata-Version: 2.1",
        "Name: orch",
        f"Version: {manifest['version']}",
        f"Summary: {manifest['description']}",
        f"License: {manifest['license']}",
        "Requires-Python: >=3.9",
    )
    files[f"{name}.dist-info/WHEEL"] = lines("Wheel-Version: 1.0", "Root-Is-Purelib: true", "Tag: py3-none-any")
    record = f"{name}.dist-info/RECORD"
    files[record] = lines(*(f"{path},sha256={digest(data)},{len(data)}" for path, data in files.items()), f"{record},,")
    wheel = f"{name}-py3-none-any.whl"
    with zipfile.ZipFile(Path(wheel_directory, wheel), "w", zipfile.ZIP_DEFLATED) as archive:
        for path, data in files.items():
            archive.writestr(path, data)
    return wheel


def lines(*texts: str) -> bytes:
    return "".join(f"{text}\n" for text in texts).encode()


def digest(data: bytes) -> str:
    return base64.urlsafe_b64encode(hashlib.sha256(data).digest()).rstrip(b"=").decode()
