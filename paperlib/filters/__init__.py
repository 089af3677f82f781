"""The filters: the objects that users hold, around the array functions of `paperlib.update`.

| file | job |
|---|---|
| `base.py` | `predict`, `update` and `run`, and what a filter must supply for them |
| `sigma.py`, `sigma_points.py`, `propagated.py` | The paper's source of moments |
| `sequential.py` | One update for each independent block of the noise |
| `line_search.py` | The guard's check of a far correction |
| `models.py`, `calls.py`, `transform.py` | The user's models, and how points go through them |
| `belief.py`, `correction.py` | The state between steps, and how a correction changes it |
| `estimate.py`, `track.py` | That state as users see it |
| `readings.py`, `diagnosis.py` | Input checks and error messages |
| `smoother.py`, `gaps.py` | `pl.smooth` |
"""
