"""Envelopes: functions of a realization that bound an objective, with a known mean and a sampler."""
