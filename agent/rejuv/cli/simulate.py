"""`rejuv simulate`: compare policies in simulated worlds."""

import sys
from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, get_args

import click

from rejuv.cli._options import echo_json, json_option
from rejuv.errors import InputError

if TYPE_CHECKING:
    from rejuv.offline.simulate.compare import Comparison

_TOUR = ("leak-varying", "healthy-sawtooth", "daily-load")


@click.command()
@click.argument("worlds", nargs=-1, metavar="[WORLD|FILE]...")
@click.option("--days", type=float, default=120, show_default=True, help="Length of a run.")
@click.option(
    "--seeds", type=click.IntRange(min=1), default=5, show_default=True, help="Runs to average."
)
@click.option(
    "--seed", type=click.IntRange(min=0), default=0, show_default=True, help="The first run's seed."
)
@click.option(
    "--policy", "policies", multiple=True, metavar="NAME", help="Run only this policy. Repeatable."
)
@click.option("--list", "list_worlds", is_flag=True, help="List the built-in worlds.")
@click.option("--show", metavar="WORLD", help="Print a world's scenario file, to start your own.")
@json_option
def command(
    worlds: tuple[str, ...],
    days: float,
    seeds: int,
    seed: int,
    policies: tuple[str, ...],
    list_worlds: bool,
    show: str | None,
    as_json: bool,
) -> None:
    """Compare policies in simulated worlds.

    Name built-in worlds, scenario files, or "all". With none, three worlds are run.
    """
    from rejuv.offline.simulate import catalog, text

    if bool(worlds) + list_worlds + (show is not None) > 1:
        raise InputError("give worlds to run, --list or --show, but only one of them")
    if show is not None and as_json:
        raise InputError("--show prints a TOML file, so it does not go with --json")
    if show is not None:
        click.echo(catalog.world_text(show), nl=False)
    elif list_worlds:
        known = {name: catalog.load_scenario(name) for name in catalog.world_names()}
        if as_json:
            _echo_worlds([{"world": n, "description": s.description} for n, s in known.items()])
        else:
            click.echo(text.world_list(known))
    elif as_json:
        _echo_worlds(list(_compare(worlds or _TOUR, days, seeds, seed, policies)))
    else:
        comparisons: list[Comparison] = []
        for comparison in _compare(worlds or _TOUR, days, seeds, seed, policies):
            click.echo("\n" * bool(comparisons) + text.comparison_text(comparison))
            comparisons.append(comparison)
        if summary := text.summary_text(comparisons):
            click.echo(f"\n{summary}")
        if not worlds:
            click.echo("\n`rejuv simulate --list` names the other worlds.")


def _compare(
    worlds: Sequence[str], days: float, seeds: int, seed: int, policies: Sequence[str]
) -> Iterator["Comparison"]:
    from rejuv.config.schema import suggestion
    from rejuv.config.settings import PolicyName
    from rejuv.offline.simulate.catalog import load_scenario, world_names
    from rejuv.offline.simulate.compare import RIVALS, compare

    if not 1e-6 <= days <= 36500:
        raise InputError(f"--days must be between 0.000001 and 36500, got {days:g}")
    valid = (*get_args(PolicyName), *RIVALS)
    for policy in policies:
        if policy not in valid:
            raise InputError(f"no policy named {policy!r}; {suggestion(policy, valid)}")
    names = [name for world in worlds for name in (world_names() if world == "all" else [world])]
    # Every file is read first, so that a mistake in the last does not wait for the others' runs.
    scenarios = {name: load_scenario(name) for name in names}
    for name, scenario in scenarios.items():
        try:
            comparison = compare(
                name,
                scenario,
                days=days,
                seeds=seeds,
                seed=seed,
                policies=policies,
                progress=partial(_progress, name),
            )
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        finally:
            _status("")
        yield comparison


def _progress(world: str, step: str) -> None:
    _status(f"{world[-40:]}: {step}")


def _status(line: str) -> None:
    if sys.stderr.isatty():
        click.echo(f"\r\x1b[K{line}", err=True, nl=False)


def _echo_worlds(worlds: Sequence[object]) -> None:
    echo_json({"version": 1, "worlds": worlds})
