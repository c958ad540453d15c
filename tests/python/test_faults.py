"""Jobs that are stopped, killed or short of disk: they end with a message, lose nothing, and can go on."""

import os
import signal
import subprocess
import time
from pathlib import Path

import netCDF4
import numpy as np
import pytest

CASE = ["--mesh", "cubed-sphere:12", "--monitor", "x4"]
SAVING = ["--checkpoint", "saved.nc", "--checkpoint-every", 0]
# With so short a step it would run for hours.
ENDLESS = [*CASE, "--method", "relaxation", "--dt", 1e-6, "--max-iterations", 10**9]
PATIENCE = 60


def command(ranks, *flags, first=""):
    """Each rank runs the shell commands `first`, in which $rank is its number."""
    script = f'rank=${{OMPI_COMM_WORLD_RANK:-$PMI_RANK}}\n{first}\nexec "$@"'
    program = [os.environ["OTMESH_PROGRAM"], "adapt", "--threads", "1", *map(str, flags)]
    return ["mpirun", "-n", str(ranks), "sh", "-c", script, "sh", *program]


class Job:
    """A command under way, whose log can be read as it grows."""

    def __init__(self, words, folder, aside):
        self.log_file = aside / "log"
        with self.log_file.open("w") as log:
            self.process = subprocess.Popen(words, cwd=folder, stdout=log, stderr=log)

    def wait_for(self, text):
        deadline = time.monotonic() + PATIENCE
        while text not in self.log_file.read_text():
            assert self.process.poll() is None and time.monotonic() < deadline, self.log_file.read_text()
            time.sleep(0.005)

    def finish(self):
        return self.process.wait(PATIENCE), self.log_file.read_text()


def read(path):
    """Reading every variable shows that the file is whole."""
    with netCDF4.Dataset(path) as file:
        file.set_auto_mask(False)
        return {name: variable[:] for name, variable in file.variables.items()}


def visible(folder):
    return {path.name: path.read_bytes() for path in folder.glob("[!.]*") if path.is_file()}


@pytest.fixture
def start(tmp_path, tmp_path_factory):
    jobs = []

    def run(words):
        jobs.append(Job(words, tmp_path, tmp_path_factory.mktemp("job")))
        return jobs[-1]

    yield run
    for job in jobs:
        job.process.terminate()


@pytest.fixture
def interrupt(start, tmp_path_factory):
    """Runs three ranks until the log says `after`, sends one of them a signal, and returns the status and the log."""

    def run(flags, number, after, rank=1):
        pids = tmp_path_factory.mktemp("pids")
        job = start(command(3, *flags, first=f"echo $$ > {pids}/$rank"))
        job.wait_for(after)
        os.kill(int((pids / str(rank)).read_text()), number)
        return job.finish()

    return run


@pytest.fixture(scope="module")
def preload(tmp_path_factory):
    library = tmp_path_factory.mktemp("faults") / "faults.so"
    subprocess.run(["cc", "-shared", "-fPIC", "-o", library, Path(__file__).with_name("faults.c")], check=True)
    return lambda fault: f'export OTMESH_FAULT={fault} LD_PRELOAD="$LD_PRELOAD {library}"'


def test_a_rank_killed_in_the_solve_leaves_the_output_and_a_checkpoint(moved, interrupt, tmp_path):
    unbroken = moved(*CASE)
    before = visible(tmp_path)
    status, log = interrupt([*ENDLESS, *SAVING, "-o", "moved.nc"], signal.SIGKILL, "step 2")
    assert status != 0 and "signal 9" in log, log
    assert visible(tmp_path).items() > before.items() and np.isfinite(read(tmp_path / "saved.nc")["potential"]).all()
    resumed = moved("--restart", "saved.nc", "--method", "newton", *SAVING, ranks=2)
    np.testing.assert_allclose(resumed["coordinates"], unbroken["coordinates"], atol=1e-6)
    assert not list(tmp_path.glob(".*")), "what the killed job left is cleared away"


def test_a_checkpoint_keeps_the_progress_and_the_settings(adapt, otmesh, tmp_path):
    slow = [*CASE, "--method", "relaxation", "--dt", 1]
    unbroken, path = adapt(*slow, name="unbroken.nc")
    otmesh("adapt", *slow, "--max-iterations", 10, *SAVING, ranks=3, status=3)
    resumed, again = adapt("--restart", "saved.nc", "--max-iterations", 999, ranks=2)
    assert resumed["method"] == "relaxation" and abs(resumed["iterations"] + 10 - unbroken["iterations"]) <= 1
    np.testing.assert_allclose(read(again)["coordinates"], read(path)["coordinates"], atol=1e-7)


@pytest.mark.parametrize("number", [signal.SIGUSR1, signal.SIGTERM])
def test_a_warning_to_one_rank_saves_a_series_that_goes_on(adapt, refused, interrupt, tmp_path, number):
    # The first two meshes need no step, and the third would take hours.
    case = ["--mesh", "icosahedral:3", "--monitor", "1 + max(t - 1, 0) * (2 + z)", "--times", "0,1,2,3"]
    slow = ["--method", "relaxation", "--dt", 1e-6, "--max-iterations", 10**9, "--checkpoint", "saved.nc"]
    status, log = interrupt([*case, *slow], number, "time 1")
    assert status == 1 and log.count("error:") == 1 and f"stopped by {number.name}" in log, log
    assert list(visible(tmp_path)) == ["saved.nc"] and list(read(tmp_path / "saved.nc")["time"]) == [0, 1]
    if number == signal.SIGTERM:
        refused("adapt", "--restart", "saved.nc", "--times", "0,2,3", saying=["saved.nc", "same --times"])
        refused("adapt", "--restart", "saved.nc", "--ceiling", 2, saying=["saved.nc", "another --ceiling"])
        return
    resumed, path = adapt("--restart", "saved.nc", "--method", "newton", ranks=2)
    assert "time 1" not in resumed["stderr"] and resumed["series"]["times"] == [0, 1, 2, 3]
    ours, unbroken = read(path), read(adapt(*case, name="unbroken.nc")[1])
    for name in ["series_coordinates", "series_monitor", "series_cell_area"]:
        np.testing.assert_allclose(ours[name], unbroken[name], atol=1e-6)


def test_a_job_stopped_without_a_checkpoint_leaves_nothing(interrupt, tmp_path):
    series = ["--mesh", "cubed-sphere:4", "--monitor", "1 + t * (2 + z)", "--times", "0,1", *ENDLESS[len(CASE) :]]
    status, log = interrupt(series, signal.SIGTERM, "time 0", rank=0)
    assert status != 0 and "stopped by SIGTERM" in log and not list(tmp_path.iterdir()), log


def test_a_rank_killed_in_the_write_leaves_the_earlier_output(adapt, start, preload, tmp_path):
    adapt("--mesh", "cubed-sphere:4")
    before = visible(tmp_path)
    status, log = start(command(3, *CASE, "-o", "moved.nc", first=preload("killed"))).finish()
    assert status != 0 and "signal 9" in log and visible(tmp_path) == before, log
    assert any(path.stat().st_size > 10_000 for path in tmp_path.glob(".*.partial")), "it died with data written"


@pytest.mark.parametrize(
    ("ranks", "flags", "allocates"),
    [(1, [], True), (3, [], True), (3, SAVING, True), (1, [], False), (3, [], False), (3, SAVING, False)],
)
def test_a_full_disk(otmesh, start, preload, tmp_path, ranks, flags, allocates):
    # A small file system, in a namespace that only this job sees.
    private = ["unshare", "--map-root-user", "--mount", "sh", "-c"]
    mount = "mkdir -p disk && mount -t tmpfs -o size=320k none disk"
    if subprocess.run(["sh", "-c", '"$@"', "sh", *private, mount], cwd=tmp_path, check=False).returncode != 0:
        pytest.skip("this system does not let a user mount a private tmpfs")
    (tmp_path / "files").mkdir()
    otmesh("adapt", "--mesh", "cubed-sphere:2", "-o", "files/otmesh.nc", "--checkpoint", "files/saved.nc", *SAVING[2:])
    before = visible(tmp_path / "files")
    script = f'{mount} && cp files/* disk && cd disk && "$@"; status=$?; cp -a . ../after; exit $status'
    words = command(ranks, "--mesh", "cubed-sphere:24", *flags, first="" if allocates else preload("unallocated"))
    status, log = start([*private, script, "sh", *words]).finish()
    name = "saved.nc" if flags else "otmesh.nc"
    assert status == 1 and f"error: {name}: writing failed" in log and "have room" in log, log
    assert visible(tmp_path / "after") == before and not list((tmp_path / "after").glob(".*"))


def test_unusable_checkpoints_are_refused(otmesh, refused, tmp_path):
    otmesh("adapt", *CASE, *SAVING)
    whole = (tmp_path / "saved.nc").read_bytes()
    for ranks, length in [(1, 0), (3, len(whole) // 2), (1, len(whole) - 1)]:
        (tmp_path / "cut.nc").write_bytes(whole[:length])
        refused("adapt", *CASE, "--restart", "cut.nc", ranks=ranks, saying=["cut.nc", "truncated"])
    refused("adapt", "--mesh", "cubed-sphere:11", "--restart", "saved.nc", ranks=3, saying=["another mesh", "864"])
    refused("adapt", "--checkpoint", "absent/saved.nc", saying=["absent/saved.nc", "folder does not exist"])
    refused("adapt", "--checkpoint", "otmesh.nc", saying=["two outputs"])
    refused("adapt", "--checkpoint-every", 5, saying=["--checkpoint FILE"])
    refused("adapt", "--mesh", "otmesh.nc", "-o", "new.nc", "--checkpoint", "otmesh.nc", saying=["overwrite an input"])


@pytest.mark.parametrize(
    ("flags", "saying"),
    [(["-o", "{}/new.nc", "--mesh", "moved.nc"], "no such file"), (["-o", "new.nc"], "rank 2 cannot see")],
)
def test_a_folder_that_one_rank_lacks(adapt, start, tmp_path, flags, saying):
    adapt("--mesh", "cubed-sphere:4")
    before = visible(tmp_path)
    (tmp_path / "elsewhere").mkdir()
    status, log = start(
        command(3, *(flag.format(tmp_path) for flag in flags), first="[ $rank != 2 ] || cd elsewhere")
    ).finish()
    assert status == 2 and log.count("error:") == 1 and saying in log and visible(tmp_path) == before, log
