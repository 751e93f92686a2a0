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
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, TypeAlias

from sionna_hcb import _checks, _stack
from sionna_hcb._version import __version__
from sionna_hcb.choosers.own.method import Method
from sionna_hcb.study.data import ChunkResults, ChunkSamples
from sionna_hcb.study.plan import Part

if TYPE_CHECKING:
    from sionna_hcb.study.trials.chunk import Trials


class Submits(Protocol):
    """A Dask `Client`, which is known by its method `submit`."""

    @property
    def submit(self) -> Callable[..., object]: ...


Cluster: TypeAlias = int | str | Submits  # a number of local workers, an address or a client
Dask: TypeAlias = Any  # a client or a future of Dask, which is optional and untyped here

MAX_WORKERS = 1024
CHUNKS_PER_THREAD = 3  # that are under way at once, so that memory does not grow with the trials
STDERR = 2  # its file descriptor

_lock = threading.Lock()  # threads would share Sionna's one random generator
_compiled: dict[tuple[str, int], "Trials"] = {}  # of the latest (run, part) alone


@dataclasses.dataclass(frozen=True)
class Job:
    """A study on its way to the workers.

    Attributes:
        parts: the study's parts.
        versions: those of the libraries here, which every worker must have too.
        run: a name for this run alone, so that a process never reuses the graphs of another.
    """

    parts: list[Part]
    versions: dict[str, str]
    run: str

    @classmethod
    def of(cls, parts: list[Part]) -> "Job":
        return cls(parts, versions(), uuid.uuid4().hex)


class Task(NamedTuple):
    """One chunk of one part. Curves are known by their place in the part.

    Attributes:
        part: the index of the part in the study.
        chunk: the index of the chunk in the part.
        wanted: for each curve that must be computed, whether bits are sent at each SNR.
        samples: the chunk's channels, unless it draws its own.
        saved: the stored results of the other curves.
    """

    part: int
    chunk: int
    wanted: dict[int, list[bool]]
    samples: ChunkSamples
    saved: ChunkResults


Keep: TypeAlias = Callable[[Task, ChunkResults], None]  # takes a task's results, to store them


def versions() -> dict[str, str]:
    """Return the version of each library on which the random numbers and the results depend."""
    libraries = (*_stack.SIONNAS, "tensorflow", "keras", "torch", "numpy")
    return {"sionna-hcb": __version__} | _stack.installed(*libraries)


def run_chunk(
    job: Job, part: int, chunk: int, wanted: dict[int, list[bool]], samples: ChunkSamples
) -> ChunkResults:
    """Compute the wanted curves of one chunk in this process. `Task` explains the arguments."""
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
    """Drop TensorFlow's first messages if its log level asks for quiet, which they ignore."""
    if os.environ.get("TF_CPP_MIN_LOG_LEVEL") != "3" or "tensorflow" in sys.modules:
        yield
        return
    stderr = os.dup(STDERR)
    sink = os.open(os.devnull, os.O_WRONLY)
    os.dup2(sink, STDERR)
    try:
        yield
        logging.getLogger("tensorflow").setLevel(logging.ERROR)
    finally:
        os.dup2(stderr, STDERR)
        os.close(stderr)
        os.close(sink)


def dask_setup(worker: object) -> None:
    """Make a local worker leave Ctrl-C to the process that owns it. Dask calls this in each."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def checked_cluster(cluster: Cluster | None) -> Cluster | None:
    """Return a client, an address or None as it is, and a number of workers as an int."""
    is_address = isinstance(cluster, str) and ":" in cluster
    if cluster is None or is_address or hasattr(cluster, "submit"):
        return cluster
    try:
        num_workers = int(cluster) if isinstance(cluster, str) else cluster
        return _checks.integer("cluster", num_workers, 1, MAX_WORKERS)
    except ValueError:
        remedy = f"give 1 to {MAX_WORKERS} local workers, a scheduler's host:port or a Dask Client"
        raise _checks.refuse("cluster", cluster, remedy) from None


def compute(
    job: Job, tasks: Iterator[Task], cluster: Cluster | None, keep: Keep
) -> Generator[tuple[Task, ChunkResults], None, None]:
    """Yield each task and the results of its wanted curves, in the order of the tasks.

    `keep` gets those results as soon as they are there, in whatever order that is.
    """
    if cluster is not None:
        with _client_of(cluster) as client:
            yield from _compute_on(client, job, tasks, keep)
        return
    for task in tasks:
        computed: ChunkResults = {}
        if task.wanted:
            computed = run_chunk(job, task.part, task.chunk, task.wanted, task.samples)
        keep(task, computed)
        yield task, computed


@contextmanager
def _client_of(cluster: Cluster) -> Iterator[Dask]:
    """Yield a Dask client. Any workers or client that are started here are closed afterwards."""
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
                preload=[__name__],  # for `dask_setup`
            )
            cluster = stack.enter_context(local)
        if not hasattr(cluster, "submit"):
            cluster = stack.enter_context(distributed.Client(cluster, set_as_default=False))
        yield cluster


def _compute_on(
    client: Dask, job: Job, tasks: Iterator[Task], keep: Keep
) -> Iterator[tuple[Task, ChunkResults]]:
    """Do the work of `compute` on a cluster, and cancel what still runs when the caller stops."""
    # As a task's result, the job travels once and is rebuilt if its worker dies.
    shared_job = client.submit(_unpickled, _pickled(job), pure=False)
    # The tasks that are not yet yielded, each with its future, or None if all of it was stored.
    queue: collections.deque[tuple[Task, Dask]] = collections.deque()
    running: dict[Dask, Task] = {}  # by their futures
    try:
        while True:
            num_threads = max(1, sum(client.nthreads().values()))
            room = max(0, CHUNKS_PER_THREAD * num_threads - len(queue))
            for task in itertools.islice(tasks, room):
                without_samples = task._replace(samples=None)
                future = None
                if task.wanted:
                    future = _submit(client, shared_job, task)
                    running[future] = without_samples
                queue.append((without_samples, future))
            if not queue:
                return

            task, future = queue.popleft()
            while future in running:
                for ended in _next_to_end(client, list(running)):
                    keep(running.pop(ended), ended.result())
            computed = future.result() if future else {}
            yield task, computed
    finally:
        client.cancel(list(running))


def _submit(client: Dask, shared_job: Dask, task: Task) -> Dask:
    """Send a task to the cluster, and return its future."""
    with warnings.catch_warnings():  # a chunk's samples are meant to be sent
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(
            run_chunk, shared_job, task.part, task.chunk, task.wanted, task.samples, pure=False
        )


def _next_to_end(client: Dask, futures: list[Dask]) -> list[Dask]:
    """Wait until a future has ended, and return all that have.

    Those that failed come last, so that the others are kept before an error is raised.
    """
    import distributed

    with client.as_current():
        ended, _ = distributed.wait(futures, return_when="FIRST_COMPLETED")
    return sorted(ended, key=lambda future: future.status != "finished")


def _pickled(job: Job) -> bytes:
    """Return the job as it is sent to the workers, without its samples."""
    import cloudpickle

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, thing: object) -> object:
            """Pickle a user's method by value, so that a worker does not need its file."""
            if isinstance(thing, Method):
                return thing.by_value()
            return super().reducer_override(thing)

    try:
        file = io.BytesIO()
        parts = [part.for_workers() for part in job.parts]
        Pickler(file).dump(dataclasses.replace(job, parts=parts))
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
