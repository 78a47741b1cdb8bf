"""The advection of φ, by a predictor that is known before the solve."""
