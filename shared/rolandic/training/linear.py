"""The linear algebra that decoders share."""

import numpy as np
from scipy import linalg
from sklearn.covariance import oas
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis


def shrunk_covariances(epochs: np.ndarray) -> np.ndarray:
    """Each epoch's covariance (trials × channels × channels), kept invertible by OAS shrinkage."""
    return np.array([oas(epoch, assume_centered=True)[0] for epoch in epochs])


def csp_filters(covariances: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All CSP filters (filters × channels), and class 1's share of each one's variance."""
    first, second = (covariances[labels == label].mean(axis=0) for label in (0, 1))
    shares, vectors = linalg.eigh(second, first + second)
    return (vectors / np.linalg.norm(vectors, axis=0)).T, shares


def shrinkage_lda(features: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, float]:
    """Weights and bias, positive for class 1. Classes are taken as equally likely."""
    lda = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto", priors=[0.5, 0.5])
    lda.fit(features, labels)
    return np.array(lda.coef_[0], dtype=float), float(lda.intercept_[0])
