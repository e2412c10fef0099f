"""Sensing operators and dictionaries.

Each is a SciPy ``LinearOperator`` on arrays flattened in C order. A dictionary also has ``bands``,
the slice of rows of each band by name. ``to_sparse()`` returns the sparse matrix of any operator
whose ``sparse_size`` is not None.
"""

from .blur import Blur
from .convolution import Convolution
from .differences import Differences
from .fourier import SpreadSpectrum, SubsampledFourier, kt_mask
from .sense import Sense
from .stacking import stack
from .wavelets import Wavelets

__all__ = [
    "Blur",
    "Convolution",
    "Differences",
    "Sense",
    "SpreadSpectrum",
    "SubsampledFourier",
    "Wavelets",
    "kt_mask",
    "stack",
]
