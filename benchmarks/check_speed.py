"""The time of `pclcov check` from a warm cache: on 70 parameters, and on any other run."""

import os
import resource
import subprocess
import sys
from pathlib import Path

import yaml
from common import arguments, timed
from surrogate_full_model import noisy_info


def check(path, folder):
    """The seconds on the clock, and those of all cores together."""
    command = [sys.executable, "-m", "cobaya_pclcov", "check", path, "-o", folder]
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    _, seconds = timed(lambda: subprocess.run(command, check=True, stdout=subprocess.DEVNULL))
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return seconds, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main():
    given = arguments(
        __doc__,
        run=("", "a YAML file to time instead, such as KiDS-1000's"),
        runs=(2, "1 if the cache is warm already"),
    )
    path = given.run
    folder = Path(os.environ["PCLCOV_CACHE"])
    if not path:
        (path := folder / "full.yaml").write_text(yaml.safe_dump(noisy_info(), sort_keys=False))
    for state in ("Filling the cache", "From the warm cache")[-given.runs :]:
        seconds, spent = check(path, folder / "checks")
        print(f"{state}: {seconds:.0f} s, and {spent:.0f} s of CPU", flush=True)


if __name__ == "__main__":
    main()
