import contextlib
from pathlib import Path
from typing import TYPE_CHECKING

import click

from rejuv.cli._options import agent_folder, config_option, echo_json, json_option

if TYPE_CHECKING:
    from collections.abc import Mapping

    from rejuv.config.settings import Target
    from rejuv.diagnosis.evidence import Evidence
    from rejuv.store.records import Life


@click.command("diagnose")
@click.argument("target")
@click.option(
    "--now",
    is_flag=True,
    help="Look at it now, and run what its diagnose table asks for, even in advise mode.",
)
@config_option
@json_option
def command(target: str, now: bool, config: Path, as_json: bool) -> None:
    """Say what grew: a lead for the service's developers.

    It reads what the agent has kept, so the agent need not be running.
    """
    from rejuv.diagnosis.files import Files
    from rejuv.diagnosis.finding import finding, most_telling
    from rejuv.errors import OperationError
    from rejuv.show import diagnosis, layout
    from rejuv.store.reader import reading
    from rejuv.store.records import Life, Samples, TargetState
    from rejuv.store.series import unpack

    folder = agent_folder(config)
    target = _full_name(target, config, folder)
    lives, samples, pinned = [], [], ""
    try:
        with reading(folder) as store:
            lives, samples = store.read(Life, target), store.read(Samples, target)
            pinned = "".join(state.pinned for state in store.read(TargetState, target))
    except OperationError:
        pass  # Without the store, only the finding's history is missing.
    if now:
        evidence: Evidence | None = _look(target, config, folder, lives, pinned)
    else:
        files = Files(folder, target)
        try:
            evidence = most_telling(files.read_all(), lives)
        except OSError as error:
            hint = "; try sudo" if isinstance(error, PermissionError) else ""
            raise OperationError(f"cannot read {files.folder}: {error.strerror}{hint}") from None
        if not (evidence or lives):
            raise OperationError(f"nothing is recorded of {target} in {folder}; --now looks at it")
    found = finding(target, evidence, lives, {each.id: unpack(each) for each in samples})
    if as_json:
        echo_json(found)
    else:
        layout.echo(diagnosis.report(found, layout.line_width()))


def _full_name(name: str, config: Path, folder: Path) -> str:
    """A target that is no longer configured can still be named by what is recorded of it."""
    from rejuv.config.names import resolve
    from rejuv.diagnosis.files import Files
    from rejuv.errors import OperationError
    from rejuv.store.reader import reading

    recorded: list[str] = []
    with contextlib.suppress(OperationError), reading(folder) as store:
        recorded += store.last_saved()
    with contextlib.suppress(OSError):
        if Files(folder, name).folder.is_dir():
            recorded.append(name)
    return name if name in recorded else resolve(name, sorted({*recorded, *_configured(config)}))


def _configured(config: Path) -> "Mapping[str, Target]":
    from rejuv.config.load import load
    from rejuv.daemon.patterns import expanded

    return expanded(load(config).targets)


def _look(name: str, config: Path, folder: Path, lives: "list[Life]", pinned: str) -> "Evidence":
    from rejuv.config.names import resolve
    from rejuv.diagnosis.on_demand import WATCH_SECONDS, look
    from rejuv.errors import OperationError
    from rejuv.sense.instance import NotFoundError
    from rejuv.sense.locate import locator_for
    from rejuv.sense.machine import Machine

    def waiting() -> None:
        click.echo(f"Nothing earlier to compare with: watching for {WATCH_SECONDS}s.", err=True)

    targets = _configured(config)
    target, machine = targets[resolve(name, targets)], Machine()
    locator = locator_for(target, machine)
    locator.pinned = pinned
    try:
        instance = locator.find()
    except NotFoundError as error:
        raise OperationError(f"{name} was not found: {error}") from None
    with contextlib.closing(instance):
        life = lives[-1] if lives else None
        return look(name, target, instance, life, machine.procfs, folder, waiting)
