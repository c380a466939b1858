"""The scikit-learn estimators, and the functions that stand beside them."""
