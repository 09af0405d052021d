"""A tradeoff in a file: each outcome's rule, the weights, and the answers about the net benefit."""

from __future__ import annotations

from dataclasses import fields

from itrstats.rules.prices import Guardrail
from itrstats.storage import rule
from itrstats.storage.codec import Arrays, Section, Writer, read_section
from itrstats.storage.records import Record, register
from itrstats.tradeoff.analysis import NetAnalysis
from itrstats.tradeoff.answers import saved_questions
from itrstats.tradeoff.bare_fit import BareTradeoff
from itrstats.tradeoff.models import NetBenefit, Weighing, WeightedSum

KIND = "tradeoff"

register(
    {
        "net_benefit": Record(NetBenefit, "expression memory event adds_regrets"),
        "weighing": Record(Weighing, ""),
        "weighted_sum": Record(WeightedSum, "width models columns weights limited"),
        "guardrail": Record(Guardrail, "limits caps prices size closed exceptions"),
        "bare_tradeoff": Record(
            BareTradeoff, "roles naming support settings model options parts worth limit guardrail"
        ),
    }
)


def write(analysis: NetAnalysis, writer: Writer) -> Section:
    """With the rows, the net benefit follows from the outcomes' fits, and is not written."""
    own = {}
    if not writer.data:
        own["net"] = rule.write(analysis, writer)
        own["answers"] = writer.answers(analysis.cache, saved_questions(analysis))
    return own | {
        "parts": [rule.write(part, writer) for part in analysis.parts.values()],
        "weights": writer.section(
            names=list(analysis.parts), worth=dict(analysis.worth), limit=dict(analysis.limit)
        ),
    }


def read(content: Section, arrays: Arrays) -> NetAnalysis:
    given = read_section(content["weights"], arrays)
    fits = [rule.read(part, arrays) for part in content["parts"]]
    parts = dict(zip(given.pop("names"), fits, strict=True))
    if "net" not in content:
        return NetAnalysis.of(parts, **given)
    net = rule.read(content["net"], arrays)
    net.cache.known.update(read_section(content["answers"], arrays))
    own = {one.name: getattr(net, one.name) for one in fields(net)}
    return NetAnalysis(**own, parts=parts, **given)
