import signal
import sys
from pathlib import Path

import click

from rejuv.cli._options import config_option, machine_options


@click.command("run")
@config_option
@click.option("--dry-run", is_flag=True, help="Only advise, whatever the configuration says.")
@click.option("--log-format", type=click.Choice(["text", "json"]), default="text")
@machine_options
def command(config: Path, dry_run: bool, log_format: str, procfs: str, cgroupfs: str) -> None:
    """Run the daemon. SIGHUP reloads it, and SIGTERM stops it."""
    # Until the agent takes these over, there is nothing to reload and nothing to save.
    signal.signal(signal.SIGHUP, lambda *_: None)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))

    from rejuv.daemon import logs, start
    from rejuv.sense.machine import Machine

    logs.configure(log_format)
    start.run(config, Machine(procfs, cgroupfs), dry_run=dry_run)
