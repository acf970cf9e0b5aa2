"""Any CSS code, from its two check matrices."""

import numpy as np
from scipy import sparse

from smd.codes.css import Check, CssCode, check_code_size
from smd.codes.gf2 import supports
from smd.codes.schedule import one_basis_after_the_other


def css_code(x_checks: sparse.csr_array, z_checks: sparse.csr_array) -> CssCode:
    """Qubit j sits at (j, 0), X check i at (i, 1) and Z check i at (i, 2)."""
    num_qubits = x_checks.shape[1]
    if z_checks.shape[1] != num_qubits:
        raise ValueError(
            f"The X checks have {num_qubits} columns and the Z checks {z_checks.shape[1]}. "
            "Both need one column for each qubit."
        )
    check_code_size(num_qubits, x_checks.nnz + z_checks.nnz)
    overlaps = (x_checks.astype(np.int32) @ z_checks.T).tocoo()
    if len(odd := np.flatnonzero(overlaps.data % 2)):
        raise ValueError(
            f"X check {overlaps.row[odd[0]]} and Z check {overlaps.col[odd[0]]} do not commute. "
            "Every X check must share an even number of qubits with every Z check."
        )
    checks = [
        Check(basis, qubits, (), (row, y))
        for basis, y, matrix in (("X", 1, x_checks), ("Z", 2, z_checks))
        for row, qubits in enumerate(supports(matrix))
    ]
    return CssCode.from_checks(
        [(qubit, 0) for qubit in range(num_qubits)], one_basis_after_the_other(checks)
    )
