"""Polynomial updates for the unscented Kalman filter.

An independent implementation of "Polynomial Updates for the Unscented Kalman Filter" by Chiran
Binnu Cherian and Simone Servadio.
"""

from typing import TYPE_CHECKING

from . import lazy, noise, paper, rules
from .arrays.twins import accelerate
from .filters.belief import FilterError
from .filters.estimate import Estimate
from .filters.models import Dynamics, Sensor
from .filters.sigma import Filter
from .filters.smoother import smooth
from .filters.track import Track

if TYPE_CHECKING:
    from . import advice as advice
    from .extras.advice import advise
    from .extras.density import DensityFilter
    from .extras.ensemble import EnsembleFilter
    from .extras.extended import ExtendedFilter
    from .extras.learning import learn_noise
    from .extras.plot import plot
else:
    __getattr__, __dir__ = lazy.exports(
        __name__,
        {
            "advice": "paperlib.advice:",
            "advise": "paperlib.extras.advice:advise",
            "DensityFilter": "paperlib.extras.density:DensityFilter",
            "EnsembleFilter": "paperlib.extras.ensemble:EnsembleFilter",
            "ExtendedFilter": "paperlib.extras.extended:ExtendedFilter",
            "learn_noise": "paperlib.extras.learning:learn_noise",
            "plot": "paperlib.extras.plot:plot",
        },
    )

__version__ = "0.4.0"
__all__ = [
    "DensityFilter",
    "Dynamics",
    "EnsembleFilter",
    "Estimate",
    "ExtendedFilter",
    "Filter",
    "FilterError",
    "Sensor",
    "Track",
    "accelerate",
    "advise",
    "learn_noise",
    "noise",
    "paper",
    "plot",
    "rules",
    "smooth",
]
