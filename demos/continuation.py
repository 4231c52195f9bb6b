"""Follow a solution of the mean-curvature equation in beta, through its folds.

A point of the branch is a pair (u, t) with F(u, beta) = 0 and t = log(beta). At a fold beta turns
back, so it cannot be the parameter. Pseudo-arclength continuation steps along the tangent instead,
and Newton's method returns to the branch within the plane that is normal to that tangent.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

import fvcurv
from fvcurv.io.figures import figure
from fvcurv.studies.images import add_noise
from fvcurv.studies.script import ROOT, Parser, save, say, table

# isort: split
# fvcurv starts PETSc, so it comes first.
from petsc4py import PETSc

LONGEST_STEP, TOLERANCE, MOST_CORRECTIONS, FOLD_STEPS = 0.1, 1e-9, 6, 6


class Pair(NamedTuple):
    """A point or a direction. Lengths count u by its RMS over ``UNIT``."""

    u: PETSc.Vec
    t: float

    UNIT = 5.0

    def dot(self, other):
        return self.u.dot(other.u) / (self.u.getSize() * self.UNIT**2) + self.t * other.t

    def plus(self, factor, other):
        u = self.u.copy()
        u.axpy(factor, other.u)
        return Pair(u, self.t + factor * other.t)

    def normalised(self):
        return self.plus(self.dot(self) ** -0.5 - 1, self)


def newton_directions(problem, point):
    """Newton's step at a fixed beta, and the direction in which F stays as it is."""
    problem.beta = np.exp(point.t)
    jacobian, ksp = problem.jacobian(point.u), PETSc.KSP().create()
    ksp.setOperators(jacobian)
    ksp.setType("preonly")
    ksp.pc.setType("redundant")  # LU, on any number of ranks
    step, slope = point.u.duplicate(), point.u.duplicate()
    ksp.solve(-problem.residual(point.u), step)
    ksp.solve(-problem.beta * problem.derivative(point.u, "beta"), slope)
    ksp.destroy()
    jacobian.destroy()
    return Pair(step, 0.0), Pair(slope, 1.0)


def corrected(problem, point, normal):
    """The branch's point in this plane, and its tangent. None if Newton's method is slow."""
    for _ in range(MOST_CORRECTIONS):
        step, along = newton_directions(problem, point)
        step = step.plus(-normal.dot(step) / normal.dot(along), along)
        point = point.plus(1.0, step)
        if (length := step.dot(step) ** 0.5) < TOLERANCE:
            return point, along.plus(np.sign(normal.dot(along)) - 1, along).normalised()
        if not length < LONGEST_STEP:  # it may be on its way to another branch
            break
    return None


def branch(problem, last_beta):
    """Points with their tangents, from the problem's own beta down to ``last_beta``."""
    start = Pair(problem.solve().image, np.log(problem.beta))
    found, length = [corrected(problem, start, Pair(0 * start.u, -1.0))], LONGEST_STEP
    while found[-1][0].t > np.log(last_beta):
        point, tangent = found[-1]
        new = corrected(problem, point.plus(length, tangent), tangent)
        if new is not None and new[1].dot(tangent) > 0.98:  # short steps round a fold
            found.append(new)
            length = min(1.5 * length, LONGEST_STEP)
        elif (length := length / 2) < TOLERANCE:
            raise SystemExit(f"the branch cannot be followed past beta = {np.exp(point.t):.4g}")
    return found


def fold_between(problem, first, second):
    """Two points, each with its tangent, enclose a fold. Close in on it by false position."""
    normal, ends = first[1], [first, second]
    for _ in range(FOLD_STEPS):
        (a, at_a), (b, at_b) = ends
        new = corrected(problem, a.plus(at_a.t / (at_a.t - at_b.t), b.plus(-1.0, a)), normal)
        ends[int(new[1].t * at_a.t < 0)] = new
    return new[0]


def crossings(problem, points, beta):
    """The solutions that the branch has at this beta."""
    for before, after in pairwise(points):
        if 0 <= (share := (np.log(beta) - before.t) / (after.t - before.t)) < 1:
            between = before.plus(share, after.plus(-1.0, before))
            yield corrected(problem, between, Pair(0 * between.u, 1.0))[0].u


def rms(vector):
    return vector.norm() / vector.getSize() ** 0.5


def described(problem, point, z):
    problem.beta = np.exp(point.t)
    return [problem.beta, rms(point.u - z), *problem.eigenvalues(point.u)]


parser = Parser(__doc__)
parser.add_argument("--cells", type=int, default=48)
parser.add_argument("--alpha", type=float, default=2e5)
parser.add_argument("--betas", type=float, nargs=2, default=(300.0, 3.0), help="first and last")
args = parser.arguments()

noisy = add_noise(100.0 * (np.arange(args.cells) >= 0.4 * args.cells), sigma=2)
z = (dmda := PETSc.DMDA().create(sizes=[args.cells], stencil_width=2)).createGlobalVec()
z.setArray(noisy[slice(*dmda.getRanges()[0])])

with fvcurv.pose(z, "mc", alpha=args.alpha, beta=args.betas[0]) as problem:
    found = branch(problem, args.betas[1])
    points = [point for point, _ in found]
    turns = [pair for pair in pairwise(found) if pair[0][1].t * pair[1][1].t < 0]
    rows = [described(problem, point, z) for point in points]
    folds = [described(problem, fold_between(problem, *pair), z) for pair in turns]
    say(f"{len(points)} points and {len(folds)} folds")
    header = ["beta", "RMS of u - z", "lowest eigenvalue", "highest"]
    shown = [["first", *rows[0]], *(["fold", *row] for row in folds), ["last", *rows[-1]]]
    say(table(["", *header], shown))

    checks = []
    for beta in np.geomspace(*args.betas, 7)[1::2]:
        alone = fvcurv.denoise(z, "mc", alpha=args.alpha, beta=beta, tol=1e-10).image
        distances = [rms(u - alone) for u in crossings(problem, points, beta)]
        checks.append([beta, rms(alone - z), len(distances), min(distances)])
    say("\nSolves that know nothing of the branch:")
    say(table([*header[:2], "solutions on the branch", "distance to the nearest"], checks))

if ROOT:
    betas, misfits, lowest, highest = np.transpose(rows)
    canvas, (left, right) = figure(1, 2, aspect=1.3)
    left.semilogx(betas, misfits, ":", color="C0", label="unstable")
    left.semilogx(betas, np.where(lowest > 0, misfits, np.nan), color="C0", label="stable")
    left.plot(*np.reshape(folds, (-1, 4)).T[:2], "ko", label="fold")
    left.plot(*np.transpose(checks)[:2], "C1x", markersize=9, label="independent solve")
    left.set(xlabel="beta", ylabel="RMS of u - z")
    right.semilogx(betas, lowest, label="lowest")
    right.semilogx(betas, highest, label="highest")
    right.axhline(0, color="0.6", linewidth=0.5)
    right.set(xlabel="beta", ylabel="eigenvalues of the Jacobian", yscale="symlog")
    right.set_ylim(bottom=min(2 * lowest.min(), -1))
    left.legend()
    right.legend()
    save(canvas, args.output / "continuation.png")
