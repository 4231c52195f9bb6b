"""The data terms. A call gets the first that applies."""

from fvcurv.problem.observation import Kind, Observation
from fvcurv.problem.rows import DataTermRow

DATA_TERMS = [
    DataTermRow(
        term=Kind.CONSTRAINT,
        applies=lambda observation: observation.exact,
        purpose=" to inpaint",
        default_model="guided",
    ),
    DataTermRow(
        term=Kind.LIKELIHOOD,
        applies=lambda observation: observation.detector is not None,
        purpose=" to deblur photon counts",
        default_model="tv",
    ),
    DataTermRow(
        term=Kind.NONLOCAL,
        applies=lambda observation: observation.psf is not None,
        purpose=" to deblur",
        default_model="tv",
    ),
    DataTermRow(
        term=Kind.MASKED,
        applies=lambda observation: observation.gaps is not None,
        purpose=" with missing data",
        default_model="guided",
        preferred_models=("trained",),
    ),
    DataTermRow(
        term=Kind.WEIGHTED,
        applies=lambda observation: observation.level_map is not None,
        purpose=" with a map for sigma",
        default_model="guided",
        preferred_models=("trained",),
    ),
    DataTermRow(
        term=Kind.PLAIN,
        applies=lambda _: True,
        purpose="",
        default_model="guided",
        preferred_models=("trained",),
    ),
]


def data_term_for(observation: Observation) -> DataTermRow:
    return next(row for row in DATA_TERMS if row.applies(observation))
