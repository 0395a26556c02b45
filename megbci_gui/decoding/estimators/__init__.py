"""scikit-learn estimators whose fitted state is plain arrays."""
