"""The record of a solve."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import Any, NamedTuple

from fvcurv.core.progress import Report


class Step(NamedTuple):
    """One iterate. ``residual`` is relative to that of the data at the same beta."""

    stage: int
    iteration: int
    beta: float
    residual: float
    linear_iterations: int
    kind: str


Observer = Callable[[Step, Any], None]
"""Gets each entry of the history with its iterate, in whatever form the solver keeps that."""


@dataclass
class Trace:
    """Running totals and every iterate's residual, rejected stages included."""

    report: Report | None = None
    observer: Observer | None = None
    history: list[Step] = field(default_factory=list)
    stages: int = 0
    iterations: int = 0
    linear_iterations: int = 0
    explicit_steps: int = 0
    """Steps that solve no linear system, and that are not counted as ``iterations``."""
    coarse_steps: int = 0
    """Those of the ``iterations`` that were taken on coarser grids, and are not in the history."""
    progress: float = 0.0
    met_a_fold: bool = False
    """Whether Newton's method has stalled, so that steps in pseudo-time took over."""
    _last_position: tuple[int, ...] = ()

    def record(
        self, beta: float, residual: float, kind: str, iterate: Callable[[], object]
    ) -> None:
        """Add an entry. ``iterate`` is called only if somebody observes."""
        step = Step(
            self.stages, self.iterations, float(beta), residual, self.linear_iterations, kind
        )
        position = self.stages, self.iterations, self.explicit_steps
        if self.history and position == self._last_position:  # a restart from the same iterate
            return
        self._last_position = position
        self.history.append(step)
        if self.report is not None:
            count = self.iterations + self.explicit_steps
            remark = f"step {count}, beta {beta:.3g}, residual {residual:.1e}"
            self.report(self.progress, remark)
        if self.observer is not None:
            self.observer(step, iterate())

    @contextmanager
    def unrecorded(self) -> Iterator[None]:
        """Count the steps taken within the block, but leave them out of the history."""
        kept = self.history, self.observer, self.stages
        self.history, self.observer, self.stages = [], None, 0
        recorded_steps = self.iterations - self.coarse_steps
        try:
            yield
        finally:
            self.coarse_steps = self.iterations - recorded_steps
            self.history, self.observer, self.stages = kept

    @contextmanager
    def continued(self) -> Iterator["Trace"]:
        """A trace for one more solve, which counts from zero. Its entries are added to this one."""

        def renumbered(step: Step) -> Step:
            return step._replace(
                stage=self.stages + step.stage,
                iteration=self.iterations + step.iteration,
                linear_iterations=self.linear_iterations + step.linear_iterations,
            )

        part, observer = Trace(report=self.report), self.observer
        if observer is not None:
            part.observer = lambda step, iterate: observer(renumbered(step), iterate)
        yield part
        self.history += map(renumbered, part.history)
        self.stages += part.stages
        self.iterations += part.iterations
        self.linear_iterations += part.linear_iterations
        self.explicit_steps += part.explicit_steps
        self.coarse_steps += part.coarse_steps

    @contextmanager
    def interpolated(self, interpolate: Callable[[Any], object]) -> Iterator[None]:
        """Within the block, iterates are on a coarser grid than the observer expects."""
        observer = self.observer

        def observe(step: Step, iterate: object) -> None:
            assert observer is not None
            observer(step, interpolate(iterate))

        self.observer = observer and observe
        try:
            yield
        finally:
            self.observer = observer

    def totals(self) -> "Trace":
        """A copy without the listeners, which can be sent to another rank."""
        return replace(self, report=None, observer=None)


class Status(Enum):
    """How a solve, or one stage of it, ended."""

    CONVERGED = auto()
    UNCHANGED = auto()
    """The data are the solution."""
    ROUNDING = auto()
    """The residual is above the tolerance, but rounding keeps it from falling further."""
    BY_DESIGN = auto()
    """The method ended as it is meant to, though not on the residual. That is no failure."""
    FAILED = auto()


class Outcome(NamedTuple):
    """``reason`` is for people; programs go by ``status``."""

    status: Status
    reason: str
    residual: float
    tolerance: float | None = None
    gap: float | None = None
    path_dependent: bool = False
    fixed_steps: bool = False
    """Whether the steps themselves are the model, so that the residual tells a user nothing."""

    @classmethod
    def reached(cls, residual: float) -> "Outcome":
        return cls(Status.CONVERGED, "the residual is below the tolerance", residual)

    @classmethod
    def failed(cls, reason: str, residual: float) -> "Outcome":
        return cls(Status.FAILED, reason, residual)

    @classmethod
    def all_steps_taken(cls, steps: int, residual: float) -> "Outcome":
        reason = f"the model has a fixed number of steps, {steps}, and all were taken"
        return cls(Status.CONVERGED, reason, residual, fixed_steps=True)

    @classmethod
    def unchanged(cls, tolerance: float | None) -> "Outcome":
        return cls(Status.UNCHANGED, "the data solve the equation", 0.0, tolerance)

    @property
    def converged(self) -> bool:
        return self.status in (Status.CONVERGED, Status.UNCHANGED)

    @property
    def settled(self) -> bool:
        """Whether further steps would be of no use."""
        return self.status is not Status.FAILED


def reason_names(reasons: type) -> dict[int, str]:
    """PETSc's name for each code in the ``ConvergedReason`` of a KSP or an SNES."""
    return {code: name for name, code in vars(reasons).items() if name.isupper()}
