"""Value-at-Risk and Average VaR of option portfolios: the mathematics, on arrays.

The names in `__all__` are the public interface. They load on first use, so that the command line can read
`varcore.catalog` without importing NumPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from varcore.errors import InputError, RepairWarning
from varcore.version import __version__ as __version__

if TYPE_CHECKING:
    from varcore.inversion.distribution import LossDistribution, delta_gamma
    from varcore.inversion.divisible import TemperedStable
    from varcore.inversion.likelihood import fit_losses
    from varcore.laws.laplace import Laplace
    from varcore.laws.mixture import Mixture
    from varcore.laws.normal import Normal
    from varcore.laws.student_t import StudentT
    from varcore.measuring import measure

__all__ = [
    "InputError",
    "Laplace",
    "LossDistribution",
    "Mixture",
    "Normal",
    "RepairWarning",
    "StudentT",
    "TemperedStable",
    "delta_gamma",
    "fit_losses",
    "measure",
]

_HOMES = {
    "Laplace": "laws.laplace",
    "LossDistribution": "inversion.distribution",
    "Mixture": "laws.mixture",
    "Normal": "laws.normal",
    "StudentT": "laws.student_t",
    "TemperedStable": "inversion.divisible",
    "delta_gamma": "inversion.distribution",
    "fit_losses": "inversion.likelihood",
    "measure": "measuring",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'varcore' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"varcore.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return list(__all__)
