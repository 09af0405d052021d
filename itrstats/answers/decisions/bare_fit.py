"""What a `Rule` keeps of its fit: enough to predict, and to be valued on other rows."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property, singledispatch
from typing import Any

from itrstats.design import Design, Roles
from itrstats.fitted.absent import Absent
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.labels import Naming
from itrstats.fitted.support import Support
from itrstats.models.base import EffectModel, Fit
from itrstats.nuisance.study import Settings, Study
from itrstats.rules.limits import Limits

_NO_ROWS: Any = Absent("rows")


@dataclass(frozen=True, eq=False)
class BareFit:
    """It holds no rows, and none of the fit's answers."""

    roles: Roles
    naming: Naming
    support: Support | None
    settings: Settings
    model: EffectModel
    #: The fields of the `Limits` that were given for the rule.
    options: dict[str, Any]

    @cached_property
    def limits(self) -> Limits:
        return Limits(**self.options)

    @property
    def guarded(self) -> bool:
        """Whether its rules keep a guardrail."""
        return self.analysis.policy.guardrail is not None

    def for_valuing(self) -> BareFit:
        """Without the tails, which only warn of extrapolation, and start at somebody's value."""
        return replace(self, support=self.support and replace(self.support, tails=None))

    @cached_property
    def analysis(self) -> Analysis:
        lacking = {one.name: _NO_ROWS for one in fields(Design) if one.name != "roles"}
        design, study = Design(self.roles, **lacking), Study(_NO_ROWS, self.settings, _NO_ROWS)
        fit = Fit(self.model, _NO_ROWS)
        return Analysis(design, study, _NO_ROWS, fit, self.naming, None, support=self.support)


@singledispatch
def bare_fit(analysis: Analysis, limits: Limits) -> BareFit:
    """A fit that is made of several registers its own way."""
    settings = analysis.settings
    # The user's own models may have been fitted before, and then hold rows.
    own: dict[str, Any] = {
        name: Absent("model")
        for name in ("propensity", "baseline")
        if getattr(settings, name) is not None
    }
    return BareFit(
        analysis.roles,
        analysis.naming,
        analysis.support,
        replace(settings, **own),
        analysis.model.predictor,
        {name: one for name, one in vars(limits).items() if one is not None},
    )
