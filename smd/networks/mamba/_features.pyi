import numpy as np

def fill_rows(
    shots: np.ndarray,
    cell_of: np.ndarray,
    site_features: np.ndarray,
    neighbours: np.ndarray,
    slices: int,
    offsets: np.ndarray,
    cells: np.ndarray,
    features: np.ndarray,
) -> None: ...
