"""The solvers that a method can name as its ``driver``."""

from typing import Any

from fvcurv.solvers.first_order import FirstOrderSolver
from fvcurv.solvers.marching import MarchingSolver
from fvcurv.solvers.multigrid import MultigridSolver, SmoothingSolver
from fvcurv.solvers.newton import NewtonSolver
from fvcurv.solvers.quasi_newton import QuasiNewtonSolver
from fvcurv.solvers.solver import Solver
from fvcurv.solvers.splitting import SplittingSolver
from fvcurv.solvers.stepping import SteppingSolver

DRIVERS: dict[str, type[Solver[Any]]] = {
    "snes": NewtonSolver,
    "first-order": FirstOrderSolver,
    "quasi-newton": QuasiNewtonSolver,
    "splitting": SplittingSolver,
    "steps": SteppingSolver,
    "marching": MarchingSolver,
    "multigrid": MultigridSolver,
    "smoother": SmoothingSolver,
}
