"""Stone Soup's YAML for our components: its own layout, with noise and rules as plain data.

Each of those is `{"kind": name, **arguments}`. Reading calls only the makers listed here, and never
evaluates a file's text.
"""

import functools
from collections import OrderedDict
from typing import Any

import numpy as np

from ... import noise as models
from ... import rules
from ...noise import as_noise, is_model
from ._sensors import table_of

FORMAT = 1
_RULES = ("cubature", "cut", "gauss_hermite", "thin_cut", "unscented")
# Each model's arguments, which are also its attributes. A subclass is stored as its parent.
_FIELDS = {
    "Gaussian": ("cov", "mean"),
    "GaussianMixture": ("weights", "means", "covs"),
    "Discrete": ("values", "probabilities"),
}


def register(yaml: Any, component: type) -> None:
    """Let a ruamel.yaml instance, and others of its type, write and read the component."""
    tag = f"!paperlib.compat.stonesoup.{component.__name__}"  # files hold the public path
    yaml.representer.add_representer(component, functools.partial(_write, tag))
    yaml.constructor.add_constructor(tag, functools.partial(_read, component))


def _write(tag: str, representer: Any, component: Any) -> Any:
    fields: OrderedDict[str, Any] = OrderedDict(format=FORMAT)
    for name, declared in type(component).properties.items():
        if (value := getattr(component, name)) is not declared.default:
            store = {"rule": _store_rule, "noise": _store_noises}.get(name)
            fields[name] = store(value) if store else value
    return representer.represent_omap(tag, fields)


def _read(component: type, constructor: Any, node: Any) -> Any:
    constructor.deep_construct = True
    fields = dict(*constructor.construct_yaml_omap(node))
    if (version := fields.pop("format", FORMAT)) != FORMAT:
        raise ValueError(
            f"this {component.__name__} is stored in format {version}, but this paperlib reads "
            f"format {FORMAT}; upgrade paperlib"
        )
    for name, load in ("rule", _load_rule), ("noise", _load_noise):
        if fields.get(name) is not None:
            fields[name] = load(fields[name])
    return component(**fields)


def _store_noises(noise: Any) -> Any:
    """One noise, or a table of them as a list of its rows."""
    if (table := table_of(noise)) is not None:
        return [
            {"sensor": key, "noise": None if own is None else _store_noise(own)}
            for key, own in table.items()
        ]
    if callable(noise) and not is_model(noise):
        raise ValueError("noise is a function, which cannot be stored; give {sensor: noise}")
    return _store_noise(noise)


def _store_rule(rule: Any) -> dict[str, Any]:
    """One of `paperlib.rules`, perhaps with keyword arguments bound."""
    bound = isinstance(rule, functools.partial) and not rule.args
    function, options = (rule.func, rule.keywords) if bound else (rule, {})
    for name in _RULES:
        if function is getattr(rules, name):
            return {"kind": name, **_plain(options)}
    raise ValueError(
        f"rule {rule!r} cannot be stored; give one of pl.rules, with any arguments bound as in "
        "functools.partial(pl.rules.cut, order=6)"
    )


def _load_rule(stored: Any) -> Any:
    """The reverse of `_store_rule`."""
    options = dict(stored)
    if (kind := options.pop("kind", None)) not in _RULES:
        raise ValueError(f"rule has the kind {kind!r}; it must be one of {_RULES}")
    return functools.partial(getattr(rules, kind), **options) if options else getattr(rules, kind)


def _store_noise(given: Any) -> dict[str, Any]:
    """Anything that `as_noise` takes, unless only code could describe it."""
    noise = as_noise(given)
    if isinstance(noise, models.Independent):
        return {"kind": "Independent", "blocks": [_store_noise(block) for block in noise.blocks]}
    if isinstance(noise, models.Empirical):
        return {"kind": "Empirical", "samples": noise.values.tolist()}
    if isinstance(noise, models.Moments):
        moments = [tensor.tolist() for tensor in noise.tensors]
        return {"kind": "Moments", "moments": moments, "mean": noise.mean.tolist()}
    for kind, names in _FIELDS.items():
        if noise.is_gaussian if kind == "Gaussian" else isinstance(noise, getattr(models, kind)):
            return {"kind": kind, **_plain({name: getattr(noise, name) for name in names})}
    law: Any = getattr(noise, "frozen", None)
    if type(law).__name__ == "multivariate_t_frozen":
        named = _plain({"loc": law.loc, "shape": law.shape, "df": law.df})
        return {"kind": "scipy", "name": "multivariate_t", "args": [], "kwds": named}
    if hasattr(law, "dist") and type(_family(law.dist.name)) is type(law.dist):
        args = [np.asarray(arg).tolist() for arg in law.args]
        return {"kind": "scipy", "name": law.dist.name, "args": args, "kwds": _plain(law.kwds)}
    raise ValueError(
        f"noise {noise!r} cannot be stored; give a named scipy distribution such as "
        "scipy.stats.gamma(2), or pl.noise.fit of draws from it"
    )


def _load_noise(stored: Any) -> Any:
    """The reverse of `_store_noises`."""
    if isinstance(stored, list):
        return {row["sensor"]: row["noise"] and _load_noise(row["noise"]) for row in stored}
    fields = dict(stored)
    kind = fields.pop("kind", None)
    if kind == "Independent":
        return models.Independent(*map(_load_noise, fields["blocks"]))
    if kind == "Moments":
        return models.Moments(*fields["moments"], mean=fields["mean"])
    if kind == "Empirical" or kind in _FIELDS:
        return getattr(models, kind)(**fields)
    if kind == "scipy" and (family := _family(fields["name"])):
        return as_noise(family(*fields["args"], **fields["kwds"]))
    raise ValueError(f"noise has the unknown kind {fields.get('name', kind)!r}; store it again")


def _plain(named: Any) -> dict[str, Any]:
    return {name: np.asarray(value).tolist() for name, value in named.items()}


def _family(name: Any) -> Any:
    """The distribution of this name in scipy.stats, and nothing else from there."""
    from scipy import stats

    found = vars(stats).get(name)
    scalar = isinstance(found, stats.rv_continuous | stats.rv_discrete)
    return found if scalar or name == "multivariate_t" else None
