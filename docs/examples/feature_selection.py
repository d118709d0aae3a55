"""
Select columns
==============

Find the columns that matter from their fitted length scales (ARD).
"""

import matplotlib.pyplot as plt
from sklearn.datasets import make_friedman1
from sklearn.feature_selection import SelectFromModel
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline

from skgeorge import GaussianProcessRegressor

# y = 10 sin(pi x0 x1) + 20 (x2 - 1/2)^2 + 10 x3 + 5 x4 + noise; ten columns are idle.
X, y = make_friedman1(500, n_features=15, noise=1.0, random_state=0)
X_train, X_test, y_train, y_test = train_test_split(
    X, y, train_size=200, random_state=0
)

# A column that acts linearly needs only a long length scale, so its importance is
# small. The default threshold, the mean importance, would drop x3 and x4.
threshold = 0.005
selector = SelectFromModel(GaussianProcessRegressor("auto"), threshold=threshold)
model = make_pipeline(selector, GaussianProcessRegressor("auto")).fit(X_train, y_train)

print(f"Kept: {', '.join(selector.get_feature_names_out())}")
print(f"Held-out R2 on all columns: {selector.estimator_.score(X_test, y_test):.3f}")
print(f"Held-out R2 on those kept:  {model.score(X_test, y_test):.3f}")

figure, ax = plt.subplots(figsize=(7, 3), layout="constrained")
ax.bar(
    [f"x{i}" for i in range(X.shape[1])],
    selector.estimator_.feature_importances_,
    color=["C0" if kept else "0.7" for kept in selector.get_support()],
)
ax.axhline(threshold, color="k", linewidth=0.8, label="threshold")
ax.set(yscale="log", ylabel="importance")
ax.legend()
figure.savefig("feature_selection.png", dpi=120)
print("Saved feature_selection.png")
