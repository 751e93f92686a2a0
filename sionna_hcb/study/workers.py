"""Computing chunks: in this process, or on a Dask cluster."""

import collections
import dataclasses
import io
import itertools
import logging
import os
import pickle
import signal
import sys
import threading
import uuid
import warnings
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

from sionna_hcb import _checks, _stack
from sionna_hcb._version import __version__
from sionna_hcb.choosers.own.method import Method
from sionna_hcb.study.plan import Part

MAX_WORKERS = 1024

_lock = threading.Lock()  # threads would share Sionna's one random generator
_compiled: dict[tuple[str, int], Any] = {}


@dataclasses.dataclass(frozen=True)
class Job:
    """A study on its way to the workers. A process never reuses the graphs of another run."""

    parts: list[Part]
    versions: dict[str, str]
    run: str

    @classmethod
    def of(cls, parts: list[Part]) -> "Job":
        return cls(parts, versions(), uuid.uuid4().hex)


class Task(NamedTuple):
    """One chunk of one part. Curves are known by their place in the part.

    Attributes:
        wanted: for each curve that must be computed, whether bits are sent at each SNR.
        saved: the results of the other curves.
    """

    part: int
    chunk: int
    wanted: dict[int, list[bool]]
    samples: Any
    saved: dict[int, Any]


def versions() -> dict[str, str]:
    """The libraries on which the random numbers and results depend."""
    libraries = (*_stack.SIONNAS, "tensorflow", "keras", "torch", "numpy")
    return {"sionna-hcb": __version__} | _stack.installed(*libraries)


def run_chunk(job: Job, part: int, chunk: int, wanted: Any, samples: Any) -> dict[int, Any]:
    with _lock:
        if (job.run, part) not in _compiled:
            if versions() != job.versions:
                raise RuntimeError(f"a worker has {versions()}; install {job.versions} there")
            with _quiet_start():
                from sionna_hcb.study.trials.chunk import Trials

                _compiled.clear()
                _compiled[job.run, part] = Trials(job.parts[part])
        try:
            return dict(_compiled[job.run, part].run(chunk, wanted, samples))
        except MemoryError:
            raise MemoryError(
                f"out of memory with {job.parts[part].chunks.size} trials at once; give a smaller "
                "--batch-size (batch_size in Python)"
            ) from None


@contextmanager
def _quiet_start() -> Iterator[None]:
    """TensorFlow's first messages ignore its log level. Drop them if that level asks for quiet."""
    if os.environ.get("TF_CPP_MIN_LOG_LEVEL") != "3" or "tensorflow" in sys.modules:
        yield
        return
    stderr = os.dup(2)
    sink = os.open(os.devnull, os.O_WRONLY)
    os.dup2(sink, 2)
    try:
        yield
        logging.getLogger("tensorflow").setLevel(logging.ERROR)
    finally:
        os.dup2(stderr, 2)
        os.close(stderr)
        os.close(sink)


def dask_setup(worker: Any) -> None:
    """Dask calls this in each local worker, which leaves Ctrl-C to the process that owns it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def checked_cluster(cluster: Any) -> Any:
    is_address = isinstance(cluster, str) and ":" in cluster
    if cluster is None or is_address or hasattr(cluster, "submit"):
        return cluster
    try:
        return _checks.integer(
            "cluster", int(cluster) if isinstance(cluster, str) else cluster, 1, MAX_WORKERS
        )
    except ValueError:
        remedy = f"give 1 to {MAX_WORKERS} local workers, a scheduler's host:port or a Dask Client"
        raise _checks.refuse("cluster", cluster, remedy) from None


def compute(
    job: Job, tasks: Iterator[Task], cluster: Any, keep: Callable[[Task, dict[int, Any]], None]
) -> Generator[tuple[Task, dict[int, Any]], None, None]:
    """Yield each task and the results of its wanted curves, in the order of the tasks.

    `keep` gets those results as soon as they are there, in whatever order that is.
    """
    if cluster is None:
        for task in tasks:
            computed = run_chunk(job, *task[:4]) if task.wanted else {}
            keep(task, computed)
            yield task, computed
        return
    try:
        import distributed
    except ImportError:
        raise ImportError(
            "a cluster needs Dask: install sionna-hcb with its [dask] extra"
        ) from None
    with ExitStack() as stack:
        if isinstance(cluster, int):
            local = distributed.LocalCluster(
                n_workers=cluster,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                # Its status pages would claim port 8787, and a second study would warn of that.
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
                memory_limit=0,
                silence_logs=logging.CRITICAL,
                preload=[__name__],
            )
            cluster = stack.enter_context(local)
        if not hasattr(cluster, "submit"):
            cluster = stack.enter_context(distributed.Client(cluster, set_as_default=False))
        # As a task's result, the job travels once and is rebuilt if its worker dies.
        shared = cluster.submit(_unpickled, _pickled(job), pure=False)
        queue: collections.deque[tuple[Task, Any]] = collections.deque()
        running: dict[Any, Task] = {}
        stack.callback(lambda: cluster.cancel(list(running)))
        while True:  # a few chunks for each worker, so that memory does not grow with the trials
            room = 3 * max(1, sum(cluster.nthreads().values())) - len(queue)
            for task in itertools.islice(tasks, max(0, room)):
                future = None
                if task.wanted:
                    with warnings.catch_warnings():  # a chunk's samples are meant to be sent
                        warnings.filterwarnings("ignore", "Sending large graph")
                        future = cluster.submit(run_chunk, shared, *task[:4], pure=False)
                    running[future] = task._replace(samples=None)
                queue.append((task._replace(samples=None), future))
            if not queue:
                return
            task, future = queue.popleft()
            while future in running:
                with cluster.as_current():
                    done, _ = distributed.wait(list(running), return_when="FIRST_COMPLETED")
                for each in sorted(done, key=lambda each: each.status != "finished"):
                    keep(running.pop(each), each.result())
            yield task, future.result() if future else {}


def _pickled(job: Job) -> bytes:
    import cloudpickle

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, thing: Any) -> Any:
            """Pickle a user's method by value, so that a worker does not need its file."""
            return (
                thing.by_value() if isinstance(thing, Method) else super().reducer_override(thing)
            )

    try:
        file = io.BytesIO()
        Pickler(file).dump(dataclasses.replace(job, parts=[p.for_workers() for p in job.parts]))
        return file.getvalue()
    except (TypeError, ValueError, RuntimeError, pickle.PicklingError) as error:
        raise ValueError(
            f"the study's channel or one of its searches cannot be sent to workers ({error}); "
            "give a function that makes it"
        ) from None


def _unpickled(data: bytes) -> Job:
    """Return the job on a worker. A function or a class of a module arrives as its name alone."""
    try:
        return pickle.loads(data)
    except ModuleNotFoundError as error:
        raise ValueError(
            f"a worker cannot import {error.name!r}, which the study's channel or one of its "
            "searches needs; install it there, or define them in the script that runs the study"
        ) from None
