"""Made-up histories, and a short way to read one."""

import io

import numpy as np

from rejuv.offline.recordings.files import read_stream
from rejuv.offline.recordings.model import Hints

MIB = 2**20
#: 2024-01-30 00:00 UTC.
START = 1_706_572_800
AGES = np.arange(300) * 600.0


def read(content, **hints):
    data = content if isinstance(content, bytes) else content.encode()
    return read_stream(io.BytesIO(data), Hints(**hints))


def ramp(fresh, per_hour, noise=0.0, ages=AGES):
    return fresh + per_hour * ages / 3600 + np.random.default_rng(0).normal(0, noise, len(ages))


def csv_of(columns, ages=AGES):
    rows = zip(START + ages, *columns.values(), strict=True)
    header = ",".join('"{}"'.format(name.replace('"', '""')) for name in ["time", *columns])
    return "\n".join([header, *(",".join(f"{cell:.12g}" for cell in row) for row in rows)]) + "\n"
