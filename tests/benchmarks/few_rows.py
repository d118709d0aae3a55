"""How kernel="auto" predicts from few rows: python tests/benchmarks/few_rows.py

Each real table is fitted on a few random rows for each column, and scored on the rest.
"""

import argparse
import warnings

import numpy as np
import real_data
import small

N_DRAWS, LEAST_ROWS, LEAST_LEFT = 8, 8, 15


def splits(half, rows_per_column):
    """Yield training and test rows, with X in the unit cube and y standardised."""
    for name in real_data.TABLES[half]:
        X, y = real_data.load(name)
        X, y = (X - X.min(axis=0)) / np.ptp(X, axis=0), (y - y.mean()) / y.std()
        n = max(rows_per_column * X.shape[1], LEAST_ROWS)
        for seed in range(N_DRAWS if n + LEAST_LEFT <= len(y) else 0):
            own, others = np.split(np.random.default_rng(seed).permutation(len(y)), [n])
            if np.ptp(X[own], axis=0).all():  # libKriging refuses a constant column
                yield X[own], y[own], X[others], y[others]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--half", choices=real_data.HALVES, default="design")
    half = parser.parse_args().half
    warnings.simplefilter("ignore")
    for rows_per_column in (3, 6, 12):
        for library in (small.automatic, small.libkriging):
            found = [small.scores(library, *x) for x in splits(half, rows_per_column)]
            errors, covered = np.transpose(found)
            print(
                f"{rows_per_column:2} rows a column, {library.__name__:<10}: in "
                f"{len(found)} fits the RMSE is {np.exp(np.log(errors).mean()):.4f} "
                f"stds, and the 95% band covers {covered.mean():.1%}",
                flush=True,
            )


if __name__ == "__main__":
    main()
