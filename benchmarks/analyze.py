"""How the time and memory of `rejuv analyze` grow with the rows, and how they compare with pandas.

    python -m benchmarks.analyze [--rows N] [--form NAME]

Exits with 1 if ten times the rows take over 13 times the processor time or the memory, or if a
table of 20 columns takes over 10 times as long as `pandas.read_csv` alone, or 3 times for one of
its columns. The times of `rejuv analyze` are those of the whole command, with its start-up.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

START = 1_700_000_000
MIB = 2**20


def _dated(form, at):
    return time.strftime(form, time.gmtime(at))


#: Each form's first text, its row, what parts its rows, and its last text.
FORMS = {
    "csv": ("time,rss_bytes,fds,threads\n", lambda t, v: f"{t}.5,{v},{40 + v % 5},8", "\n", "\n"),
    "grafana": (
        '\ufeff"Time","rss"\r\n',
        lambda t, v: f"{_dated('%Y-%m-%d %H:%M:%S', t)},{v / MIB:.2f} MiB",
        "\r\n",
        "",
    ),
    "spreadsheet": (
        "Zeit;rss_mib\n",
        lambda t, v: _dated("%d.%m.%Y %H:%M:%S;", t) + f"{v / MIB:.4f}".replace(".", ","),
        "\n",
        "\n",
    ),
    "pidstat": (
        "# Time UID PID minflt/s majflt/s VSZ RSS %MEM Command\n",
        lambda t, v: f"{t} 0 4242 1.00 0.00 2000000 {v // 1024} 0.50 web",
        "\n",
        "\n",
    ),
    "prometheus": (
        '{"data":{"resultType":"matrix","result":[{"metric":{"__name__":"rss_bytes"},"values":[',
        lambda t, v: f'[{t},"{v}"]',
        ",",
        "]}]}}",
    ),
}


#: The flags for the wide table, and how many times as long as pandas each may take.
WIDE = {"1 of 20": (["--column", "rss_1_mib"], 3), "20 of 20": ([], 10)}


def memory(rows, growth=400, seed=0):
    """MiB of a leak under a sawtooth, sampled every second."""
    ages = np.arange(rows)
    noise = np.random.default_rng(seed).normal(0, 2, rows)
    return 200 + growth * ages / rows + ages % 300 / 10 + noise


def write(path, form, rows):
    if form in WIDE:
        # Every other column leaks, and each of those is priced.
        columns = {f"rss_{at}_mib": memory(rows, 400 * (at % 2), at).round(3) for at in range(20)}
        pd.DataFrame({"time": START + np.arange(rows), **columns}).to_csv(path, index=False)
        return
    first, row, between, last = FORMS[form]
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(first)
        for age, value in enumerate((memory(rows) * MIB).astype(int)):
            file.write(between * (age > 0) + row(START + age, int(value)))
        file.write(last)


def measure(path, flags):
    """Seconds of processor time and peak MiB."""
    command = [sys.executable, "-m", "rejuv", "analyze", path, "--limit", "1GiB", "--json", *flags]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        output = process.stdout.read()
        _, _, usage = os.wait4(process.pid, 0)
    assert any(one["verdict"] == "aging" for one in json.loads(output)["series"])
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def read_with_pandas(path):
    began = time.process_time()
    pd.read_csv(path)
    return time.process_time() - began


def apart(function, *arguments):
    """In a process of its own, since a child's peak memory is at least its parent's."""
    with ProcessPoolExecutor(1) as pool:
        return pool.submit(function, *arguments).result()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--form", choices=[*FORMS, *WIDE], action="append")
    options = parser.parse_args()
    print(f"{'form':12} {'rows':>10} {'CPU s':>6} {'MiB':>5} {'× pandas':>9}")
    passed = True
    with tempfile.TemporaryDirectory() as folder:
        for form in options.form or [*FORMS, *WIDE]:
            flags, most = WIDE.get(form, ([], None))
            spent = []
            for rows in (options.rows // 10, options.rows):
                path = Path(folder, f"{'wide' if most else form} {rows}")
                if not path.exists():
                    apart(write, path, form, rows)
                spent.append(measure(path, flags))
                (cpu, peak), ratio = spent[-1], ""
                if most and rows == options.rows:
                    times = cpu / apart(read_with_pandas, path)
                    passed, ratio = passed and times <= most, f"{times:.1f}"
                print(f"{form:12} {rows:10,} {cpu:6.1f} {peak:5.0f} {ratio:>9}", flush=True)
            passed &= all(large < 13 * small for small, large in zip(*spent, strict=True))
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
