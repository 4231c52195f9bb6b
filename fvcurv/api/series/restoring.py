"""Restore the frames of a series in turn, with only a window of them in memory."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import batched
from typing import Any, NamedTuple

import numpy as np

from fvcurv.api import halves
from fvcurv.api.advice import advise
from fvcurv.api.pipeline import describe_together, result_of, run
from fvcurv.api.request.arguments import Arguments
from fvcurv.api.request.record import Record
from fvcurv.api.series.frames import Frame, Index, Series
from fvcurv.api.series.parking import ParkedMarks
from fvcurv.api.series.repeating import as_recorded, still_valid
from fvcurv.api.series.uneven import restore_unevenly
from fvcurv.core import MPI, collective
from fvcurv.core.progress import progress_bar
from fvcurv.core.threads import exclusive
from fvcurv.errors import InputError
from fvcurv.filters.catalogue import FILTERS
from fvcurv.filters.series.windows import WINDOW, with_predictions
from fvcurv.filters.workspace import FilterWorkspace
from fvcurv.inputs import checks
from fvcurv.problem.description import Description, Task
from fvcurv.problem.samples import SamplesInMemory
from fvcurv.problem.workspace import Account
from fvcurv.result import Result

_NO_IMAGE = np.empty(0)


class _Job(NamedTuple):
    """A frame, and the user's arguments as they apply to it. A lost frame is None."""

    place: Index
    frame: Frame | None
    given: Arguments

    @property
    def for_model(self) -> Arguments:
        assert self.frame is not None
        samples, planes = self.frame
        return replace(
            self.given if planes is None else planes.arguments(self.given), image=samples
        )


class _Notable(NamedTuple):
    """The frame whose doubts stand for its group. If it has planes, their result counts."""

    place: Index
    description: Description
    of_planes: Result | None


def _check_planes(series: Series, given: Arguments, is_uneven: bool) -> None:
    is_plain = given.psf is None and given.mesh is None and not is_uneven
    if series.is_complex and not (is_plain and given.task is Task.RESTORE):
        raise InputError(
            "complex values can only be denoised, and on an even grid; pass their real and"
            " imaginary parts as channels"
        )
    if series.mosaic is not None and given.psf is not None:
        raise InputError("a mosaic cannot be deblurred, since a blur mixes its colours' cells")


def _are_together(given: Arguments) -> bool:
    """Whether frames are to share their picture. Under an equation, each solves its own."""
    is_filter = given.model is None or (isinstance(given.model, str) and given.model in FILTERS)
    can_share = is_filter and given.task is Task.RESTORE and given.psf is None
    if given.together is None:
        return can_share
    if checks.flag(given.together, "together") and not can_share:
        raise InputError("together is for denoising with the model trained or guided")
    return bool(given.together)


class SeriesRun:
    """One call on a series. ``given`` is for one frame. All methods are collective.

    Args:
        records: what the run that this one repeats has found in each frame.
        shares_noise: whether the frames have one noise model.
        positions: where the samples of a signal lie, if they are not to be taken as even.
    """

    def __init__(
        self,
        series: Series,
        given: Arguments,
        comm: MPI.Comm,
        *,
        records: Sequence[Record] = (),
        shares_noise: bool = True,
        positions: np.ndarray | None = None,
    ) -> None:
        self._series, self._comm, self._positions = series, comm, positions
        self._given, self._shares_noise = given, shares_noise
        collective.together(comm, partial(_check_planes, series, given, positions is not None))
        can_share = collective.together(comm, partial(_are_together, given))
        self._together = can_share and shares_noise and positions is None
        self._layout = collective.together(comm, partial(series.layout, given.spacing))
        self._missing = collective.together(comm, partial(series.marks, given.missing))
        self._maps = collective.together(comm, partial(series.maps, given.sigma))
        self._guesses = collective.together(comm, partial(series.guesses, given.guess))
        self._count = sum(map(len, series.groups()))
        self._parked = ParkedMarks() if self._count > WINDOW else None
        frames = filter(None, map(self._frame, series.frames()))
        records = still_valid(records, (frame.samples for frame in frames), comm)
        known = filter(self._frame, series.frames())
        self._records = {index: record for record, index in zip(records, known, strict=False)}
        self._results: dict[Index, Result] = {}
        self._to_advise: list[tuple[_Notable, list[Index]]] = []

    def _frame(self, index: Index) -> Frame | None:
        return self._series.frame(index, self._layout, self._missing)

    def restore(self, into: Any) -> None:
        """Set ``into[index]`` to each restored frame; or to a lost one as it came.

        ``into`` is None on a rank that keeps no frames.
        """
        count, given = self._count, self._given
        wants_bar = count > 1 and self._comm.rank == 0 and given.progress
        with exclusive(), progress_bar(wants_bar) as report:
            for done, (job, result) in enumerate(self._restored(), start=1):
                collective.together(self._comm, partial(self._keep, job, result, into))
                if report is not None:
                    report(done / count, f"frame {done} of {count}")
        if not self._results or (given.task is Task.INPAINT and len(self._results) < count):
            raise InputError(
                "nothing is known of a whole frame or signal, so it cannot be restored"
            )

    def results(self, images: np.ndarray, noise_was_found: bool) -> list[Result]:
        """Give the doubts. ``images`` has the restored frames, with their axes first."""
        results = self._results
        if self._parked is not None:
            results = {index: self._parked.collect(result) for index, result in results.items()}
        for (place, description, of_planes), group in self._to_advise:
            result = of_planes or replace(results[place], image=images[place])
            review = description.review._replace(noise_was_found=noise_was_found)
            doubts = advise(replace(description, review=review), result, self._comm)
            results |= {k: replace(results[k], doubts=doubts) for k in group if k in results}
        return [replace(results[index], image=images[index]) for index in sorted(results)]

    @property
    def indices(self) -> list[Index]:
        """Those of the frames that have a result."""
        return sorted(self._results)

    def _keep(self, job: _Job, result: Result | None, into: Any) -> None:
        """The result goes without its image, or a long series would fill the memory."""
        if job.frame is not None and result is not None:
            samples, planes = job.frame
            result = result if planes is None else planes.result(result, job.given)
            kept = replace(result, image=_NO_IMAGE, _signature=samples.signature())
            self._results[job.place] = self._parked.park(kept) if self._parked else kept
        if into is not None:
            into[job.place] = self._series.values(job.place) if result is None else result.image

    def _restored(self) -> Iterator[tuple[_Job, Result | None]]:
        for group in self._series.groups():
            jobs = self._jobs(group)
            notable: _Notable | None = None
            if self._positions is not None:
                yield from ((job, job.frame and self._unevenly(job)) for job in jobs)
                continue
            together = self._together and len(group) > 1
            for job, description, account in self._solved(jobs, len(group), together):
                if description is None or account is None:
                    yield job, None
                    continue
                result = result_of(description, account)
                if together:
                    result = replace(result, parameters=result.parameters | {"together": True})
                has_flaws = description.samples.flaws is not None
                if notable is None or (has_flaws and notable.description.samples.flaws is None):
                    of_planes = result if job.frame and job.frame.planes else None
                    notable = _Notable(job.place, replace(description, predict=None), of_planes)
                yield job, result
            self._to_advise += [(notable, group)] if notable else []

    def _jobs(self, group: list[Index]) -> Iterator[_Job]:
        given, patches = self._given, None
        if len(group) > 1 and self._shares_noise:
            sample = partial(self._series.patch_sample, group, given, self._missing)
            patches = collective.together(self._comm, sample)
        for index in group:
            if frame := collective.together(self._comm, partial(self._frame, index)):
                frame.samples.series = patches
            if self._comm.size > 1:
                collective.require_equal(self._comm, {"image": frame is None})
            one = replace(
                as_recorded(given, self._records.get(index)),
                guess=None if self._guesses is None else self._guesses[index],
                sigma=given.sigma if self._maps is None else self._maps[index],
                mosaic=given.mosaic and "none",  # its planes are none
                together=None,
                progress=self._count == 1 and given.progress,
            )
            yield _Job(index, frame, one)

    def _unevenly(self, job: _Job) -> Result:
        given = job.for_model
        assert isinstance(given.image, SamplesInMemory)
        assert self._positions is not None
        return restore_unevenly(given, given.image, self._positions)

    def _solved(
        self, jobs: Iterator[_Job], count: int, together: bool
    ) -> Iterator[tuple[_Job, Description | None, Account | None]]:
        """Frames that are together go whole to the ranks or the threads, if nothing forbids that.

        A callback and PETSc's options need all ranks at one frame at a time.
        """
        comm, given, waiting = self._comm, self._given, deque[_Job]()

        def described(job: _Job) -> Description | None:
            waiting.append(job)
            arguments = job.frame and collective.together(comm, lambda: job.for_model)
            return describe_together(arguments, comm) if arguments else None

        descriptions: Iterator[Description | None] = map(described, jobs)
        if together:
            descriptions = with_predictions(descriptions, count, comm)
        is_tuned = given.petsc_options or halves.typed_options(environment=True)
        in_step = comm.allreduce(bool(is_tuned) or given.callback is not None)
        if in_step or not together or count < comm.size:
            for description in descriptions:
                account = None if description is None else run(description, comm)
                yield waiting.popleft(), description, account
            return
        for batch in batched(descriptions, max(WINDOW // 2, comm.size)):
            accounts = collective.share_among(comm, _solved_alone, batch)
            for description, account in zip(batch, accounts, strict=True):
                yield waiting.popleft(), description, account


def _solved_alone(description: Description | None) -> Account | None:
    if description is None:
        return None
    return FilterWorkspace(description, collective.ALONE, speaks=False).solve(None, None)
