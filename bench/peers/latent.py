"""The paper's treatment of its baselines: equal bits for each latent number, and k-means levels."""

import numpy as np
from sklearn.cluster import KMeans

MOST_POINTS = 5000


class LatentQuantiser:
    """One codebook of 2**depth levels on the real line for each latent number."""

    def __init__(self, latents: np.ndarray, depth: int) -> None:
        points = latents[:MOST_POINTS]
        self._levels = [
            np.sort(
                KMeans(min(2**depth, len(points)), n_init=1, random_state=0)
                .fit(column[:, None])
                .cluster_centers_[:, 0]
            )
            for column in points.T
        ]

    def __call__(self, latents: np.ndarray) -> np.ndarray:
        columns = zip(self._levels, latents.T, strict=True)
        return np.column_stack(
            [levels[np.searchsorted((levels[1:] + levels[:-1]) / 2, column)] for levels, column in columns]
        )
