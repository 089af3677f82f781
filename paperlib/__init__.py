"""Polynomial updates for the unscented Kalman filter.

An independent implementation of "Polynomial Updates for the Unscented Kalman Filter" by Chiran
Binnu Cherian and Simone Servadio.
"""

from . import noise, rules
from .estimate import Estimate, FilterError
from .filter import Filter
from .models import Dynamics, Sensor
from .track import Track

__all__ = ["Dynamics", "Estimate", "Filter", "FilterError", "Sensor", "Track", "noise", "rules"]
