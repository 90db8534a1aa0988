"""Data and parameters drawn from the model behind `fit`, for predictive checks."""
