"""Does the slow work, away from live feedback: screening, training and reports."""
