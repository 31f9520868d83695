"""The scikit-learn estimators, each a thin layer over the numerics."""
