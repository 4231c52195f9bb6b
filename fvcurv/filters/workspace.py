"""Run a filter on the ranks' blocks."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any

from fvcurv.core import log
from fvcurv.core.distributed import Field
from fvcurv.filters.filling import fill_gaps
from fvcurv.filters.filter import Filter
from fvcurv.filters.groups import GroupByGroup
from fvcurv.filters.linear import Solving
from fvcurv.filters.predicted import Predicted
from fvcurv.problem.blocks import BlockData
from fvcurv.problem.description import Description
from fvcurv.problem.trace import Outcome, Trace
from fvcurv.problem.workspace import Solution, Workspace


def filter_of(description: Description) -> Callable[..., Filter]:
    """What builds its filter from a grid, a block of data and an equation."""
    build = description.selection.form.build
    return partial(GroupByGroup, build) if description.equation.by_group else build


class FilterWorkspace(Workspace[Filter]):
    @cached_property
    def data(self) -> BlockData:
        fill = partial(fill_gaps, solving=self._tuned(Solving(), prefix="fill_"))
        return BlockData(self._cut_into_blocks(), self.description, self.description.middle, fill)

    def _tuned(self, solving: Solving, prefix: str = "") -> Solving:
        """``solving`` under the PETSc options that start with ``prefix``, where there are any."""
        return solving

    @contextmanager
    def _new_iterate(self, guess: Field | None) -> Iterator[Filter]:
        build, predict = filter_of(self.description), self.description.predict
        with log.stage("set-up"):
            if predict is not None:
                build = partial(Predicted, predict(), build)
            model = build(self.data.grid, self.data.block, self.description.equation)
        yield model

    def _run(self, x: Filter, guessed: bool, trace: Trace) -> Outcome:
        solving = Solving(self.description.selection.method, self.description.tolerance)
        return x.run(trace, self._tuned(solving))

    def _image(self, x: Filter) -> Any:
        return self.data.image(x.image())

    def _solution(self, x: Filter | None) -> Solution:
        return Solution(
            self.data.deliver_data() if x is None else self.data.deliver(x.final_image())
        )
