"""The figures that Valle and Beasley published (arXiv 2404.16777v1). None is a result of ours."""

import pandas as pd

FIRST_DAY, LAST_DAY = pd.Timestamp("2018-12-31"), pd.Timestamp("2023-12-29")

# By model, and whether it is scaled: fv, cagr, vol, sharpe, sortino and mdd.
TABLE_2 = {
    ("subset", True): (2.28, 17.92, 18.57, 0.86, 1.22, 29.05),
    ("subset", False): (1.57, 9.40, 19.53, 0.44, 0.60, 36.30),
    ("standard", True): (1.80, 12.48, 20.89, 0.56, 0.77, 33.93),
    ("standard", False): (1.58, 9.55, 17.15, 0.49, 0.67, 28.08),
    ("index", None): (1.90, 13.74, 21.31, 0.61, 0.84, 33.92),
}

SUMMARIES = ["mean", "median", "min", "max"]

# By scaled model and statistic: those summaries over the bands 0.01 to 0.10.
TABLE_3 = {
    ("subset", "fv"): (2.18, 2.13, 1.97, 2.37),
    ("subset", "cagr"): (16.88, 16.32, 14.52, 18.90),
    ("subset", "vol"): (18.55, 18.57, 18.31, 18.74),
    ("subset", "sharpe"): (0.81, 0.79, 0.70, 0.91),
    ("subset", "sortino"): (1.15, 1.12, 0.97, 1.29),
    ("subset", "mdd"): (29.29, 29.05, 28.35, 30.87),
    ("standard", "fv"): (1.80, 1.80, 1.80, 1.81),
    ("standard", "cagr"): (12.51, 12.51, 12.44, 12.59),
    ("standard", "vol"): (20.91, 20.91, 20.82, 21.02),
    ("standard", "sharpe"): (0.56, 0.56, 0.56, 0.57),
    ("standard", "sortino"): (0.77, 0.77, 0.77, 0.78),
    ("standard", "mdd"): (33.93, 34.02, 33.54, 34.27),
}
