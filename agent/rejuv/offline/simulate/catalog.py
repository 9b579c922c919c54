"""Find a scenario: one of the built-in worlds, or a user's file."""

from importlib.resources import files
from pathlib import Path

from rejuv.config.parse import decode, parse_toml
from rejuv.config.schema import convert, suggestion
from rejuv.errors import InputError
from rejuv.offline.simulate.scenario import Scenario

_WORLDS = files(__package__) / "worlds"


def world_names() -> list[str]:
    found = (entry.name for entry in _WORLDS.iterdir())
    return sorted(name.removesuffix(".toml") for name in found if name.endswith(".toml"))


def world_text(name: str) -> str:
    if name not in world_names():
        raise InputError(f"no world named {name!r}; {suggestion(name, world_names())}")
    return (_WORLDS / f"{name}.toml").read_text(encoding="utf-8")


def parse_scenario(text: str) -> Scenario:
    return convert(parse_toml(text), Scenario)


def load_scenario(name: str) -> Scenario:
    """A built-in world if there is one of that name, else a file."""
    if name in world_names():
        return parse_scenario(world_text(name))
    try:
        return parse_scenario(decode(Path(name).read_bytes()))
    except OSError as error:
        if isinstance(error, FileNotFoundError) and not set(name) & set("./"):
            hint = suggestion(name, world_names())
            raise InputError(f"no world or file named {name!r}; {hint}") from None
        raise InputError(f"cannot read {name}: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
