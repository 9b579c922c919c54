"""TOML to frozen, typed settings."""

from pathlib import Path

DEFAULT_PATH = Path("/etc/rejuv/rejuv.toml")
