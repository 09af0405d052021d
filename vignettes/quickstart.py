"""The README's example: whom did streptomycin help most? Prints the summary and saves the plot."""

import sys
from pathlib import Path

import itrstats as itr

df = itr.datasets.load("streptomycin")
res = itr.fit("xray ~ condition | arm", df, adjust="fever", propensity=0.5)
print(res.summary())

new = df[["condition"]].drop_duplicates().reset_index(drop=True)
print("\nThe effect of streptomycin in grades, and the better arm, for three patients:")
print(new.assign(effect=res.predict(new).round(2), recommended=res.recommend(new)))

picture = Path(sys.argv[1] if len(sys.argv) > 1 else "quickstart.png")
report = picture.with_suffix(".html")
res.plot("forest", by="condition").figure.savefig(picture, dpi=130)
res.report(report)
print(f"\nSaved the plot to {picture}, and the whole analysis to {report}")
