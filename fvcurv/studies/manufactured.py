"""Exact solutions on the unit interval, square and cube, with the data that produce them."""

from collections.abc import Callable
from functools import cache
from itertools import product
from typing import Any

import numpy as np
import sympy

from fvcurv.errors import InputError

COORDINATES = sympy.symbols("x y z", real=True)

Field = Callable[..., np.ndarray]
Orders = tuple[int, ...]
# The derivatives of u that a field needs, and the field as a function of beta and of those.
Formula = tuple[list[Orders], Field]


def _product(factor: str, ndim: int) -> str:
    return "*".join(f"({factor.replace('x', str(x))})" for x in COORDINATES[:ndim])


def _sloping_wall(ndim: int, beta: float) -> str:
    """g(x) plus the bend across the other walls that cancels g's curvature on them."""
    x = COORDINATES[0]
    g = sympy.sin(sympy.pi * x) ** 6 / 100
    bend = -beta * g.diff(x, 2) / (beta + g.diff(x) ** 2) / (2 * sympy.pi**2)
    return f"1/2 + {g} + ({bend})*sin(pi*y)**2" if ndim == 2 else ""


def named_solution(name: str, ndim: int, boundary: str, beta: float = 1.0) -> str | None:
    """A built-in expression for u that meets the wall condition, if this case has one.

    "bump" is flat on the walls. "slope" has a gradient along them. "leak" sends flux through them.
    """
    if name == "bump":
        return f"1/2 + {_product('sin(pi*x)**4', ndim)}/10"
    if name == "slope" and boundary == "no-flux":
        return f"1/2 + {_product('cos(pi*x)', ndim)}/5"
    if name == "slope":
        return _sloping_wall(ndim, beta) or None
    if name == "leak" and boundary == "zero-curvature":
        return f"1/2 + {_product('(4*x*(1 - x))**3', ndim)}/10"
    return None


class Manufactured:
    """Given u as a SymPy expression in x, y and z, all five fields and the data of the MC equation.

    ``u`` and ``w`` are functions of coordinate arrays; ``v``, ``p`` and ``t`` are lists of such
    functions, one for each component.

    Example:
        >>> from fvcurv.studies import Manufactured
        >>> exact = Manufactured("cos(pi*x)", ndim=1, alpha=1e-3, beta=1.0)
        >>> exact.require("no-flux")
        >>> round(float(exact.w(0.0)), 4)  # the curvature at the top is -pi^2
        -9.8696
    """

    def __init__(self, expression: str, ndim: int, alpha: float = 1e-3, beta: float = 1.0) -> None:
        self.ndim, self.alpha, self.beta = ndim, alpha, beta
        self._axes = axes = COORDINATES[:ndim]
        try:
            self._u = sympy.sympify(expression, locals={str(x): x for x in COORDINATES})
            unknown = self._u.free_symbols - set(axes)
        except (sympy.SympifyError, TypeError, AttributeError) as error:
            raise InputError(f"cannot read the expression {expression!r}: {error}") from None
        if unknown:
            raise InputError(f"{expression!r} may use only {axes}, not {unknown}")
        formulas = _formulas(ndim)
        self.u, self.w = (self._compile(formulas[name][0]) for name in "uw")
        self.v, self.p, self.t = ([self._compile(f) for f in formulas[name]] for name in "vpt")
        self._flux_divergence = self._compile(formulas["flux divergence"][0])

    def data(self, *x: np.ndarray) -> np.ndarray:
        """z of the mean-curvature equation."""
        return self.u(*x) + self.alpha * self._flux_divergence(*x)

    def tv_data(self, *x: np.ndarray) -> np.ndarray:
        """z of the total-variation equation."""
        return self.u(*x) - self.alpha * self.w(*x)

    def require(self, boundary: str) -> None:
        """Raise InputError unless u meets the wall condition."""
        inside = np.random.default_rng(0).random((self.ndim, 50))
        for k in range(self.ndim):
            wall = inside.copy()
            wall[k] = np.arange(50) % 2
            second = self.w if boundary == "zero-curvature" else self.p[k]
            for field, name in (self.v[k], "du/dn = 0"), (second, boundary):
                if np.abs(field(*wall)).max() > 1e-8 * (1 + np.abs(field(*inside)).max()):
                    raise InputError(f"the solution does not meet the wall condition {name}")

    def _compile(self, formula: Formula) -> Field:
        orders, outer = formula
        inner = sympy.lambdify(self._axes, [_partial(self._u, jet) for jet in orders], cse=True)
        return lambda *x: outer(self.beta, *inner(*x)) + np.zeros(np.broadcast(*x).shape)


@cache
def _partial(u: sympy.Expr, orders: Orders) -> sympy.Expr:
    if not any(orders):
        return u
    k = int(np.flatnonzero(orders)[0])
    return _partial(u, _raised(orders, k, -1)).diff(COORDINATES[k])


def _raised(orders: Orders, k: int, by: int = 1) -> Orders:
    return (*orders[:k], orders[k] + by, *orders[k + 1 :])


@cache
def _formulas(ndim: int) -> dict[str, list[Formula]]:
    """Each field is a polynomial in r = 1 / s and in the partial derivatives of u.

    Deriving those once is far quicker than differentiating each full expression four times.
    """
    axes, zero = range(ndim), (0,) * ndim
    orders = [jet for jet in product(range(5), repeat=ndim) if sum(jet) <= 4]
    ring, r, *symbols = sympy.ring(["r", *("u" + "".join(map(str, o)) for o in orders)], sympy.ZZ)
    u = dict(zip(orders, symbols, strict=True))
    gradient = [_raised(zero, k) for k in axes]

    def derivative(formula: Any, k: int) -> Any:
        of_r = -(r**3) * sum(u[jet] * u[_raised(jet, k)] for jet in gradient)
        terms = (formula.diff(u[jet]) * u[_raised(jet, k)] for jet in orders if sum(jet) < 4)
        return formula.diff(r) * of_r + sum(terms)

    def compiled(formula: Any) -> Formula:
        used = [jet for jet in orders if jet in gradient or formula.degree(u[jet]) > 0]
        beta, arguments = sympy.Symbol("beta"), [u[jet].as_expr() for jet in used]
        length = sympy.sqrt(beta + sum(u[jet].as_expr() ** 2 for jet in gradient))
        first = [(ring.symbols[0], 1 / length)]
        return used, sympy.lambdify([beta, *arguments], formula.as_expr(), cse=lambda e: (first, e))

    v = [r * u[jet] for jet in gradient]
    w = sum(derivative(v[k], k) for k in axes)
    p = [r * derivative(w, k) for k in axes]
    t = [sum(p[j] * v[j] for j in axes) * v[k] for k in axes]
    outflow = sum(derivative(p[k] - t[k], k) for k in axes)
    fields = {"u": [u[zero]], "w": [w], "v": v, "p": p, "t": t, "flux divergence": [outflow]}
    return {name: [compiled(part) for part in parts] for name, parts in fields.items()}


def cell_centres(n: int, ndim: int) -> list[np.ndarray]:
    """Coordinates, broadcastable against each other, of n cells along each axis of the unit box.

    Example:
        >>> from fvcurv.studies import cell_centres
        >>> cell_centres(4, ndim=1)[0]
        array([0.125, 0.375, 0.625, 0.875])
    """
    return list(np.meshgrid(*[(np.arange(n) + 0.5) / n] * ndim, indexing="ij", sparse=True))
