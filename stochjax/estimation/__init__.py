"""From a question to an interval: the planner, the driver loop and the confidence sequence."""
