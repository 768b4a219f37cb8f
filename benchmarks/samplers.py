"""What the benchmarks of the surrogate sampler share: timed runs, and comparing samples."""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import yaml
from arviz_stats.base import array_stats
from cobaya import load_samples

from cobaya_pclcov.io.reports import read_report

SURROGATE = "cobaya_pclcov.Surrogate"


def cobaya_run(info, name, *flags, ranks=1, limit=np.inf):
    """The seconds that the command takes, and the most memory in GB that all its processes hold.
    It is stopped after `limit` seconds. Its output has the prefix `name`, in the cache's folder."""
    prefix = Path(os.environ["PCLCOV_CACHE"]) / name
    path = prefix.with_suffix(".yaml")
    path.write_text(yaml.safe_dump(info | {"output": str(prefix)}, sort_keys=False))
    command = [sys.executable, "-u", "-m", "cobaya", "run", "--force", path, *flags]
    if ranks > 1:
        command = [Path(sys.executable).with_name("mpiexec"), "-n", str(ranks), *command]
    start, memory = time.perf_counter(), 0
    with prefix.with_suffix(".log").open("w") as log:
        process = psutil.Popen(command, stdout=log, stderr=subprocess.STDOUT)
        while process.poll() is None and time.perf_counter() - start < limit:
            try:  # pages that forked processes share count once
                family = [process, *process.children(recursive=True)]
                memory = max(memory, sum(member.memory_full_info().pss for member in family))
            except psutil.NoSuchProcess:
                pass
            time.sleep(0.5)
        seconds = time.perf_counter() - start
        if process.poll() is None:
            process.terminate()
            process.wait()
        elif process.returncode:
            raise SystemExit(f"The run failed: see {log.name}")
    return str(prefix), seconds, memory / 2**30


def surrogate_results(prefix):
    """The table of samples, and the report."""
    return load_samples(prefix)[0].data, read_report("output", Path(f"{prefix}.surrogate.json"))


def chain_results(prefix, names):
    """Cobaya's chains without their first 30%: one table, and each parameter's effective size."""
    import pandas as pd

    tables = [chain.data for chain in load_samples(prefix, skip=0.3)]
    steps = [np.repeat(t[names].to_numpy(), t["weight"].astype(int), axis=0) for t in tables]
    length = min(map(len, steps))
    chains = np.array([own[-length:] for own in steps])
    return pd.concat(tables), array_stats.ess(chains, chain_axis=0, draw_axis=1, method="mean")


def moments(table, names):
    values, weights = np.transpose([table[name] for name in names]), np.array(table["weight"])
    mean = np.average(values, axis=0, weights=weights)
    return mean, np.sqrt(np.average((values - mean) ** 2, axis=0, weights=weights))


def compare(ours, theirs, names):
    (mean, sigma), (other, width) = moments(ours, names), moments(theirs, names)
    shifts, ratios = np.abs(mean - other) / width, np.abs(sigma / width - 1)
    return (
        f"means within {shifts.max():.3f} σ ({names[shifts.argmax()]}), "
        f"widths within {ratios.max():.1%} ({names[ratios.argmax()]})"
    )


def describe(report):
    return (
        f"{min(report['effective_samples'].values()):.0f} effective samples at worst, weights "
        f"{report['efficiency']:.0%} efficient, {len(report['peaks'])} peak(s), "
        f"ln Z = {report['logZ']:.3f} ± {report['logZstd']:.3f}"
    )
