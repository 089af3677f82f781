"""Polynomial updates for the unscented Kalman filter.

An independent implementation of "Polynomial Updates for the Unscented Kalman Filter" by Chiran
Binnu Cherian and Simone Servadio.
"""

from . import noise, rules
from .advice import advise
from .ensemble import EnsembleFilter
from .estimate import Estimate, FilterError
from .extended import ExtendedFilter
from .filter import Filter
from .models import Dynamics, Sensor
from .smoother import smooth
from .track import Track

__all__ = [
    "Dynamics",
    "EnsembleFilter",
    "Estimate",
    "ExtendedFilter",
    "Filter",
    "FilterError",
    "Sensor",
    "Track",
    "advise",
    "noise",
    "rules",
    "smooth",
]
