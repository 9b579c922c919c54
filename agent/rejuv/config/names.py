"""The names that an operator may give for a target on the command line."""

from collections.abc import Collection

from rejuv.config.schema import suggestion
from rejuv.errors import InputError

_MOST_TO_SUGGEST_FROM = 1000
_MOST_TO_LIST = 12


def resolve(name: str, known: Collection[str]) -> str:
    """The target of that name. Failing that, `nginx` stands for `services/nginx.service`."""
    if name in known:
        return name
    matches = [one for one in known if one.endswith((f"/{name}", f"/{name}.service"))]
    if len(matches) == 1:
        return matches[0]
    if matches:
        raise InputError(f"{name!r} could be {' or '.join(matches[:_MOST_TO_LIST])}; say which")
    raise InputError(f"no target named {name!r}{_hint(name, known)}")


def _hint(name: str, known: Collection[str]) -> str:
    if not 0 < len(known) <= _MOST_TO_SUGGEST_FROM:
        return ""
    short = (one.rpartition("/")[2].removesuffix(".service") for one in known)
    hint = suggestion(name, known if "/" in name else dict.fromkeys(short))
    if hint.startswith("choose") and len(known) > _MOST_TO_LIST:
        return "; `rejuv status --all` lists them"
    return f"; {hint}"
