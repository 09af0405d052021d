"""A curve in a file: its encoder, method, curves, answers and rows."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from typing import Any

from itrstats.fitted.absent import Absent, require
from itrstats.fitted.cache import Cache
from itrstats.fitted.provenance import provenance
from itrstats.mrkee.analysis import CurveAnalysis
from itrstats.mrkee.band import mean_band
from itrstats.mrkee.curves import CurveFit, Curves
from itrstats.mrkee.design import CurveDesign, CurveNames
from itrstats.mrkee.estimator import Mrkee
from itrstats.storage.codec import Arrays, Section, Writer, read_section
from itrstats.storage.records import Record, register

CURVE = "curve"
_SETTINGS = ("sign", "seed", "n_jobs", "automatic")


register(
    {
        "curve_names": Record(CurveNames, "formula outcome covariate treatment arms working notes"),
        "mrkee": Record(Mrkee, "estimator family bandwidth degree"),
        "curves": Record(Curves, "grid values covariance df family bandwidths"),
    }
)


def write_curve(
    analysis: CurveAnalysis, summary: Callable[[CurveAnalysis], object], writer: Writer
) -> Section:
    design, fit, rows = analysis.design, analysis.fit, None
    if writer.data:
        require(design.sample)
        rows = writer.section(
            sample=design.sample,
            labels=design.rows,
            covariate=design.z,
            operator=fit.operator,
            totals=fit.totals,
        )
    questions = {
        "provenance": lambda: provenance(analysis.cache),
        "nobs": lambda: analysis.nobs,
        "band": lambda: mean_band(analysis),
        "regions": lambda: mean_band(analysis).regions,
        "summary": lambda: summary(analysis),
    }
    return {
        "encoder": writer.section(names=design.names),
        "method": writer.section(
            options=analysis.estimator, **{name: getattr(analysis, name) for name in _SETTINGS}
        ),
        "tables": writer.section(
            curves=fit.curves, mean=fit.mean, converged=fit.converged, cautions=fit.cautions
        ),
        "answers": writer.answers(analysis.cache, questions),
        "rows": rows,
    }


def read_curve(content: Section, arrays: Arrays) -> CurveAnalysis:
    encoder, method, tables, answers = (
        read_section(content[name], arrays) for name in ("encoder", "method", "tables", "answers")
    )
    rows: dict[str, Any] = defaultdict(
        lambda: Absent("rows"), read_section(content["rows"] or {}, arrays)
    )
    return CurveAnalysis(
        CurveDesign(encoder["names"], rows["sample"], rows["labels"], rows["covariate"]),
        method["options"],
        CurveFit(operator=rows["operator"], totals=rows["totals"], **tables),
        **{name: method[name] for name in _SETTINGS},
        cache=Cache(dict(answers.items())),
    )
