"""Quantitative bias analysis after Shahn, Hernan and Robins (2022). See docs/bias.md."""

from casecrossover.bias._formulas import common_cause, compatible, grid, heterogeneity

__all__ = ["common_cause", "compatible", "grid", "heterogeneity"]
