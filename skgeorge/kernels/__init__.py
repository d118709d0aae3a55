"""Covariance functions: scikit-learn kernels that also speak george's protocol."""

from .._support.persistence import publish as _publish
from ._arguments import document as _document
from ._base import Kernel
from ._categorical import CategoricalKernel, CoregionKernel
from ._dot_product import (
    DotProductKernel,
    LinearKernel,
    NeuralNetworkKernel,
    PolynomialKernel,
)
from ._flat import ConstantKernel, EmptyKernel, WhiteKernel
from ._located import BrownianKernel, LocalGaussianKernel, SplineKernel
from ._operators import (
    ChangepointKernel,
    Exponentiation,
    Product,
    ScaledKernel,
    Sum,
    TiedKernel,
    WarpedKernel,
)
from ._periodic import CosineKernel, ExpSine2Kernel, QuasiPeriodicKernel, SHOKernel
from ._stationary import (
    ExpKernel,
    ExpSquaredKernel,
    Matern32Kernel,
    Matern52Kernel,
    MaternKernel,
    RationalQuadraticKernel,
    StationaryKernel,
)

__all__ = [
    "BrownianKernel",
    "CategoricalKernel",
    "ChangepointKernel",
    "ConstantKernel",
    "CoregionKernel",
    "CosineKernel",
    "DotProductKernel",
    "EmptyKernel",
    "ExpKernel",
    "ExpSine2Kernel",
    "ExpSquaredKernel",
    "Exponentiation",
    "Kernel",
    "LinearKernel",
    "LocalGaussianKernel",
    "Matern32Kernel",
    "Matern52Kernel",
    "MaternKernel",
    "NeuralNetworkKernel",
    "PolynomialKernel",
    "Product",
    "QuasiPeriodicKernel",
    "RationalQuadraticKernel",
    "SHOKernel",
    "ScaledKernel",
    "SplineKernel",
    "StationaryKernel",
    "Sum",
    "TiedKernel",
    "WarpedKernel",
    "WhiteKernel",
]

_publish(globals())
for _name in __all__:
    _document(globals()[_name])
