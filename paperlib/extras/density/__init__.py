"""The density filter: Bayes' rule on a small sum of Gaussians. Chapter 14 derives it.

Read in this order:

    sums.py         the sum of Gaussians, for a batch of runs
    splitting.py    a model as a straight line over each part, and splitting where it is not one
    mixtures.py     any noise as a few Gaussians
    prediction.py   the prediction
    likelihoods.py  what one component of a reading says under its noise's density
    conditioning.py Bayes' rule for each part
    update.py       the update: splitting, the gate and the weights
    reduction.py    back to a few parts
    restart.py      the rival state, and when it takes over
    hypotheses.py   what is carried from step to step
    filter.py       `DensityFilter`, which puts those steps together
"""

from .filter import DensityFilter, StepwiseDensityFilter
from .hypotheses import carried_over

__all__ = ["DensityFilter", "StepwiseDensityFilter", "carried_over"]
