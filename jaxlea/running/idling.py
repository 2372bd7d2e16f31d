"""A hint for a call that would leave a GPU idle."""

from jaxlea.core import compiling
from jaxlea.core.errors import warn
from jaxlea.running.job import Job

_BUSY_BYTES = 2**20  # of all the states: a card has about a hundred thousand threads, and each wants a number


def hint_if_gpu_idles(job: Job) -> None:
    """The text names no number, so Python shows it once for each line that calls."""
    if not compiling.on_accelerator() or job.gate.calls_python:
        return
    settings = []
    if job.cells[0].takes_turns:
        settings.append('update="synchronous", which moves a whole population at once')
    if job.runs * job.state_bytes < _BUSY_BYTES:
        settings.append("more trials, or a larger population_size")
    if settings:
        warn(
            f"This call gives the GPU few points at a time, and leaves most of it idle. Try {'; and '.join(settings)}."
        )
