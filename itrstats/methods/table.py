"""The methods, by name."""

from __future__ import annotations

from itrstats.methods.cate_sdr import CateSdr
from itrstats.methods.cste import Cste
from itrstats.methods.ensemble import Ensemble
from itrstats.methods.imave import Imave
from itrstats.methods.single_index import SingleIndex
from itrstats.methods.spas import Spas
from itrstats.methods.strl import Strl
from itrstats.models.base import Estimator

_KINDS: tuple[type[Estimator], ...] = (SingleIndex, Imave, CateSdr, Cste, Strl, Spas, Ensemble)
METHODS = {kind.name: kind for kind in _KINDS}
