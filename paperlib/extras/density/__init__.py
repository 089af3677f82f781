"""The density filter: Bayes' rule on a small Gaussian mixture. Chapter 14 derives it.

The symbols and equation numbers are that chapter's. A *component* is one Gaussian of a mixture, and
an *element* is one number of a reading. Read in this order:

    sums.py         the mixture (14.2), for a batch of runs
    splitting.py    linearising a model over each component, and splitting, (14.3) to (14.6)
    mixtures.py     any noise as a few Gaussians
    prediction.py   the prediction and gaps, (14.7) to (14.10)
    likelihoods.py  the posterior of one element under its noise's density, (14.12) and (14.14)
    conditioning.py Bayes' rule for each component, (14.13) and (14.15)
    update.py       splitting for h, and the gate, (14.11), (14.16) and (14.17)
    reduction.py    back to a few components, (14.18) and (14.19)
    restart.py      the alternative state, and when it takes over, (14.20) and (14.21)
    hypotheses.py   what is carried from step to step
    smoothing.py    the smoother's way across a gap
    filter.py       `DensityFilter`, which puts those steps together
"""

from .filter import DensityFilter, StepwiseDensityFilter
from .hypotheses import carried_over

__all__ = ["DensityFilter", "StepwiseDensityFilter", "carried_over"]
