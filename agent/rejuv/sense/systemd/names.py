"""Unit names and patterns, read as systemctl reads them."""

_TYPES = (
    ".service", ".scope", ".slice", ".socket", ".target", ".timer", ".path", ".mount",
    ".automount", ".swap", ".device",
)  # fmt: skip


def is_pattern(name: str) -> bool:
    return any(character in name for character in "*?[")


def full_name(name: str) -> str:
    """A name or pattern with no type means a service."""
    return name if name.endswith(_TYPES) else f"{name}.service"
