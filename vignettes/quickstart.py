"""Who gains weight on quitting smoking? Fit NHEFS, read the summary, and apply the rule."""

import sys

import pandas as pd

import itrstats as itr

df = itr.datasets.load("nhefs")
res = itr.fit("wt82_71 ~ age + sex + wt71 + smokeintensity + C(exercise) | qsmk", df)
print(res.summary())

new = pd.DataFrame(
    {
        "age": [30, 50, 70],
        "sex": [1, 0, 0],
        "wt71": [55.0, 90.0, 65.0],
        "smokeintensity": [10, 30, 20],
        "exercise": [0, 2, 1],
    }
)
print("\nThe effect of quitting in kg, and the arm (1 = quit) with the larger weight gain:")
print(new.assign(effect=res.predict(new).round(2), recommended=res.recommend(new)))

path = sys.argv[1] if len(sys.argv) > 1 else "quickstart.png"
res.plot().figure.savefig(path, dpi=130)
print(f"\nSaved the plot to {path}")
