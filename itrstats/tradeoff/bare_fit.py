"""What a `Rule` keeps of a tradeoff."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property

from itrstats.answers.decisions.bare_fit import BareFit, bare_fit
from itrstats.fitted.analysis import Analysis
from itrstats.rules.limits import Limits
from itrstats.rules.policy import Policy
from itrstats.rules.prices import Guardrail
from itrstats.tradeoff.analysis import NetAnalysis


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _Priced(NetAnalysis):
    """Its guardrail was priced under the rule's limits, while the rows were at hand."""

    guardrail: Guardrail | None

    def guarded(self, policy: Policy, limits: Limits | None = None) -> Policy:
        return replace(policy, guardrail=self.guardrail)


@dataclass(frozen=True, eq=False)
class BareTradeoff(BareFit):
    parts: dict[str, BareFit]
    worth: dict[str, float]
    limit: dict[str, float]
    guardrail: Guardrail | None

    def for_valuing(self) -> BareFit:
        parts = {name: part.for_valuing() for name, part in self.parts.items()}
        return BareFit.for_valuing(replace(self, parts=parts))

    @cached_property
    def analysis(self) -> Analysis:
        net = super().analysis
        return _Priced(
            **{one.name: getattr(net, one.name) for one in fields(net)},
            parts={name: part.analysis for name, part in self.parts.items()},
            worth=self.worth,
            limit=self.limit,
            guardrail=self.guardrail,
        )


@bare_fit.register
def _bare_tradeoff(analysis: NetAnalysis, limits: Limits) -> BareFit:
    return BareTradeoff(
        **vars(bare_fit.dispatch(Analysis)(analysis, limits)),
        parts={name: bare_fit(part, Limits()) for name, part in analysis.parts.items()},
        worth=dict(analysis.worth),
        limit=dict(analysis.limit),
        guardrail=analysis.guarded(Policy(analysis.naming.treatment, 1), limits).guardrail,
    )
