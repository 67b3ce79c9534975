"""Made-up readout data, whose true clouds are known."""

import numpy as np

from qiskit_qudit_readout.io.sweep import Sweep


def decay_weights(levels, share):
    """Every excited state has ``share`` of its shots in the cloud below."""
    weights = (1 - share) * np.eye(levels) + share * np.eye(levels, k=1)
    weights[0, 0] = 1
    return weights


def draw_shots(rng, centers, sigma, shots=2000, weights=None):
    """Shots of shape (..., state, shot) from centres of shape (..., cloud)."""
    centers = np.asarray(centers, dtype=complex)
    weights = np.eye(centers.shape[-1]) if weights is None else np.asarray(weights)
    size = (*centers.shape[:-1], shots)
    widths = np.broadcast_to(sigma, centers.shape)
    states = []
    for column in weights.T:
        cloud = rng.choice(len(column), size, p=column)
        noise = rng.normal(size=(*size, 2)).view(complex)[..., 0]
        width = np.take_along_axis(widths, cloud, axis=-1)
        states.append(np.take_along_axis(centers, cloud, axis=-1) + width * noise)
    return np.stack(states, axis=-2)


def as_sweep(iq, metadata=None, **settings):
    """A sweep of ``iq`` by (tone, state, shot), with each setting by tone."""
    tones, states = len(iq), len(iq[0])
    coordinates = {
        name: np.repeat(np.broadcast_to(values, tones), states).astype(float)
        for name, values in settings.items()
    }
    coordinates["state"] = np.tile(np.arange(states, dtype=float), tones)
    return Sweep(tuple(shots for row in iq for shots in row), coordinates, metadata or {})
