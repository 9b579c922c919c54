"""Values written as TOML, for the configurations that `analyze` and `simulate` make."""

import json


def inline(value: object) -> str:
    """On one line. Scalars are as in JSON, but for DEL and the halves of surrogate pairs."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{inline(k)} = {inline(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(inline, value)) + "]"
    text = json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    return text.encode(errors="replace").decode()
