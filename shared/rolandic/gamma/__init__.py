"""Gamma power before the cue as a predictor of performance (Grosse-Wentrup 2011, 2012)."""
