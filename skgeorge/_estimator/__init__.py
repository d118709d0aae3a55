"""scikit-learn's interface: the regressor, its checks and its stored state."""
