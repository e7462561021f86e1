"""Drawing and measuring in NumPy and SciPy: for large inputs, for matchings, and wherever rounding leaves a doubt."""
