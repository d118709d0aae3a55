"""The forecaster: a structural time-series model, made of the regressor and kernels."""
