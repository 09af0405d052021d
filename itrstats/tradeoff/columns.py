"""The covariates of several fits, each column once."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from itrstats._utils.arrays import Floats, Ints
from itrstats.formula.encoding import Encoder, Recipe
from itrstats.formula.filling import Filling


def joined_encoder(
    encoders: Sequence[Encoder], matrices: Sequence[Floats], known: dict[str, Floats]
) -> tuple[Encoder, list[list[str]]]:
    """One encoder of all the columns that are not ``known`` yet, and what it calls each one's.

    The matrices are of the same rows. The new columns join the ``known``, by name.
    """
    recipes, names, start = list[Recipe](), [], 0
    for number, (encoder, matrix) in enumerate(zip(encoders, matrices, strict=True), 1):
        own = []
        for recipe, values in zip(encoder.recipes, matrix.T, strict=False):
            # A spline or a centred variable differs between fits that were given different rows.
            if recipe.name in known and not np.allclose(known[recipe.name], values, 1e-12, 0):
                recipe = Recipe(f"{recipe.name} ({number})", f"{recipe.term} ({number})", recipe[2])
            if recipe.name not in known:
                known[recipe.name] = values
                pieces = (type(one)(one.factor + start, *one[1:]) for one in recipe.pieces)
                recipes.append(Recipe(recipe.name, recipe.term, tuple(pieces)))
            own.append(recipe.name)
        names.append(own)
        start += len(encoder.codings)
    fillings = [encoder.filling for encoder in reversed(encoders)]
    filling = Filling(
        {name: value for one in fillings for name, value in one.values.items()},
        {flag: name for one in fillings for flag, name in one.flags.items()},
    )
    codings = tuple(coding for encoder in encoders for coding in encoder.codings)
    return replace(encoders[0], codings=codings, recipes=tuple(recipes), filling=filling), names


def positions(names: Sequence[str], among: Sequence[str]) -> Ints:
    places = {name: place for place, name in enumerate(among)}
    return np.array([places[name] for name in names], np.intp)
