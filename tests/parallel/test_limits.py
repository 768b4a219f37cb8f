"""Too little memory, absurd sizes and helpers that die end in a message, or do no harm."""

import resource
from concurrent.futures.process import BrokenProcessPool

import joblib
import numpy as np
import pytest
from cobaya import LoggedError, get_model
from runs import analysis_of, quick_info, save, warnings_in

from cobaya_pclcov import likelihood
from cobaya_pclcov.cli import main
from cobaya_pclcov.commands import loading
from cobaya_pclcov.common import InputError
from cobaya_pclcov.parallel import resources, workers


@pytest.mark.parametrize(
    ("membership", "file"),
    [
        ("0::/jobs/7/step", "jobs/7/memory.max"),
        ("3:cpu:/\n2:memory:/jobs/7/step", "memory/jobs/memory.limit_in_bytes"),
        ("0::/outside/the/container", "memory.max"),
    ],
)
def test_the_limit_of_any_enclosing_group_counts(membership, file, tmp_path, monkeypatch):
    (tmp_path / "cgroup").write_text(membership)
    for name, limit in (("jobs/7/step/memory.max", "max"), (file, 2**28)):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{limit}\n")
    monkeypatch.setattr(resources, "_GROUPS", tmp_path)
    monkeypatch.setattr(resources, "_MEMBERSHIP", tmp_path / "cgroup")
    with pytest.raises(InputError, match=r"0\.5 GB of memory.*batch job has 0\.25 GB"):
        resources.check_memory("nside", "this", 2**26, "Lower it.")


@pytest.mark.parametrize("kind", [resource.RLIMIT_AS, resource.RLIMIT_DATA])
def test_a_ulimit_counts(kind, monkeypatch):
    limits = {kind: (2**28, 2**28)}
    monkeypatch.setattr(resource, "getrlimit", lambda k: limits.get(k, [resource.RLIM_INFINITY]))
    assert resources.machine_memory() == 2**28


def test_memory_that_runs_out_unforeseen(monkeypatch, capsys):
    for module in (likelihood, loading):
        monkeypatch.setattr(module, "load_survey", lambda *_: np.empty(2**58))
    assert main(["covariance", save(quick_info())]) == 1
    assert "The memory ran out (Unable to allocate" in capsys.readouterr().err
    with pytest.raises(LoggedError, match="The memory ran out"):
        get_model(quick_info())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bandpowers": {"count": 1e12}}, "bands are too many"),
        ({"bandpowers": {"count": 1e12, "spacing": "log"}}, "bands are too many"),
        ({"bandpowers": {"count": 1000}}, "1000 bands do not fit"),
        ({"bandpowers": {"width": 1, "lmax": 1e12}}, "bandpowers.lmax: .* too high"),
        ({"nside": 1e300}, "nside: .* too high"),
        ({"lmax": 1e300}, "lmax: .* too high"),
        ({"threads": 1e30}, "threads: .* too high"),
        ({"covariance": {"method": "simulations", "n_sims": 1e12}}, "n_sims: .* too high"),
        ({"s1": {"nz": {"mean": 1e6, "sigma": 1}}}, "tracers.s1.nz.mean: .* too high"),
        ({"theory": {"camb": {"kmax": 1e9}}}, "camb.kmax: .* too high"),
    ],
)
def test_absurd_sizes(options, message):
    with pytest.raises(InputError, match=message):
        analysis_of(quick_info(**options))


@pytest.mark.parametrize("flag", [["-n", "9" * 400], ["--tolerance", "nan"]])
def test_absurd_flags(flag, capsys):
    with pytest.raises(SystemExit):
        main(["validate", "run.yaml", *flag])
    assert f"{flag[0]}: expected" in capsys.readouterr().err


def test_the_work_of_a_dead_helper_is_still_done(monkeypatch, caplog):
    def helpers(jobs):
        job, arguments, _ = next(jobs)
        yield job(*arguments)
        raise BrokenProcessPool

    monkeypatch.setattr(joblib, "Parallel", lambda *_, **__: helpers)
    monkeypatch.setattr(workers, "_WORTH_HELPERS", -1)
    monkeypatch.setattr(workers, "thread_count", lambda: 2)
    found = workers.Workers().in_processes(lambda x: x**2, range(9), "Squares")
    assert list(found) == [(x, x**2) for x in range(9)]
    assert "Squares: a helper process has died" in warnings_in(caplog)
