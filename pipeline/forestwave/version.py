"""The version of the package."""

import hashlib
from functools import cache
from pathlib import Path

__version__ = "0.3.0"


@cache
def source_digest() -> str:
    """Tells apart two installations that carry the same version number."""
    digest = hashlib.sha256()
    for source in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(source.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:12]
