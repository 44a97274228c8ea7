"""A job that the cluster ends is one failed point, and not the end of the sweep."""

from __future__ import annotations

import itertools
from contextlib import AbstractContextManager
from typing import Any

from hydra.core.utils import JobReturn, JobStatus

from coopexp.sweeps.point import ADVICE, WORST
from coopexp.sweeps.sweep import Sweep


def losses_survived(sweep: Sweep) -> AbstractContextManager[Any]:
    """Let Hydra's submitit launchers wait for every job.

    They ask for the results in the order of the points, stop at the first that is missing, and
    offer no hook. So the question itself is wrapped.
    """
    from unittest.mock import patch

    from submitit import Job

    original, numbers = Job.results, itertools.count()

    def results(job: Any) -> list[Any]:
        number = next(numbers)
        try:
            found = original(job)
            _ = found[0].return_value  # It raises what the job raised.
            return list(found)
        except Exception as error:
            cause = str(error).strip().partition("\n")[0].partition(" with path ")[0]
            sweep.lost[number] = f"Its job ended as {job.state}: {cause.rstrip('.')}. {ADVICE}"
            return [JobReturn(status=JobStatus.COMPLETED, _return_value=WORST)]

    return patch.object(Job, "results", results)
