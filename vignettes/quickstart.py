"""The README's two examples. Prints their summaries, and saves their plots and a report."""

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

print("\nA simulated trial in which people need different treatments:\n")
trial = itr.simulate.liang_yu("logistic").data
res = itr.fit("y ~ x1 + x2 + x3 + x4 | treat", trial, propensity=0.5)
print(res.summary())

band_picture = picture.with_stem(f"{picture.stem}-band")
res.band(along="index").plot().figure.savefig(band_picture, dpi=130)
print(f"\nSaved the band along the learned index to {band_picture}")
