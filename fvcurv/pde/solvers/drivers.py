"""The solvers that a method can name as its ``driver``."""

from typing import Any

from fvcurv.pde.solvers.first_order.primal_dual import FirstOrderSolver
from fvcurv.pde.solvers.first_order.quasi_newton import QuasiNewtonSolver
from fvcurv.pde.solvers.newton.driver import NewtonSolver
from fvcurv.pde.solvers.papers.multigrid import MultigridSolver, SmoothingSolver
from fvcurv.pde.solvers.papers.splitting import SplittingSolver
from fvcurv.pde.solvers.papers.stepping import SteppingSolver
from fvcurv.pde.solvers.solver import Solver

DRIVERS: dict[str, type[Solver[Any]]] = {
    "snes": NewtonSolver,
    "first-order": FirstOrderSolver,
    "quasi-newton": QuasiNewtonSolver,
    "splitting": SplittingSolver,
    "steps": SteppingSolver,
    "multigrid": MultigridSolver,
    "smoother": SmoothingSolver,
}
