"""The ends of a Jacobian's spectrum, by SLEPc's Krylov-Schur method."""

from fvcurv.errors import InputError
from fvcurv.pde.petsc import Options, PETSc, Scope

# The data term has eigenvalues of 1, and a fold one of 0, so the lowest needs an absolute test.
_DEFAULTS = {
    "lowest_": {"eps_smallest_real": None, "eps_conv_abs": None, "eps_tol": 1e-5, "eps_ncv": 48},
    "highest_": {"eps_largest_real": None, "eps_tol": 1e-6},
}
_MOST_RESTARTS = 5000


def extreme_eigenvalues(matrix: PETSc.Mat, options: Options) -> tuple[float, float]:
    """The least and the largest real part. Each has a solver with its own prefix. Collective."""
    try:
        from slepc4py import SLEPc
    except ImportError as error:
        raise InputError(
            f"eigenvalues needs slepc4py, which cannot be imported ({error})"
        ) from None
    found = []
    for prefix, defaults in _DEFAULTS.items():
        with options.within(prefix), options.fresh_defaults(), Scope() as scope:
            eps = scope.own(SLEPc.EPS().create(matrix.comm))
            eps.setOptionsPrefix(options.prefix)
            eps.setOperators(matrix)
            options.prefer(
                eps_max_it=_MOST_RESTARTS, **({} if options.given("eps_target") else defaults)
            )
            eps.setFromOptions()
            eps.solve()
            if not eps.getConverged():
                raise InputError(
                    f"the {prefix[:-1]} eigenvalue did not converge; for a stiff problem, pose it"
                    f" with -{options.prefix}st_type sinvert and a -{options.prefix}eps_target"
                    " beyond that eigenvalue"
                )
            found.append(float(eps.getEigenvalue(0).real))
    return found[0], found[1]
