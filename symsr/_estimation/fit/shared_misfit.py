"""Whether the windows of a track share a misfit that is too small to show in any one of them.

Two tests are made. The sum of the windows' chi-squares sees a misfit of any pattern. Their mean
residual is far more sensitive to one that stays the same, such as a background.
"""

import numpy as np
from scipy.special import chdtrc

from .goodness import Goodness

# Over many windows even the small faults of the tests' own approximations become significant. So
# only what exceeds this chi-square per window counts. It could move an estimate by half an error.
_LEAST = 0.25
_CHI_SQUARE_ERROR = 0.02  # the relative error of a chi-square's mean, as with thermal light
# Near the null, a parameter of the shape follows the noise, which always widens the fitted image a
# little. Each leaves a residual of up to this chi-square.
_UNRESOLVED_BIAS = 1.0
# The spread of the residuals' products is measured from at least and at most so many windows.
_FEWEST, _SAMPLE = 20, 300


def shared_p_value(tested: Goodness, unresolved: float) -> float:
    """The p-value of all windows together; each has so many such `unresolved` parameters."""
    _, chi_square, degrees_of_freedom, residuals = tested
    count, total = len(chi_square), degrees_of_freedom.sum()
    least = _LEAST + _UNRESOLVED_BIAS * unresolved
    if count < 2:
        return 1.0
    allowed = count * least + _CHI_SQUARE_ERROR * total
    of_sum = chdtrc(total, max(chi_square.sum() - allowed, 0)) if total else 1.0
    if count < _FEWEST:
        return float(of_sum)

    # Products of the residuals of different windows have zero mean unless they share a pattern,
    # whatever their covariance (Chen and Qin, Annals of Statistics 38, 808). Their sum is taken as
    # a chi-square variable of the same variance (Satterthwaite's approximation).
    sample = residuals[:: -(-count // _SAMPLE)]
    products = (sample @ sample.T)[np.triu_indices(len(sample), 1)]
    mean, squares = residuals.mean(axis=0), np.vecdot(residuals, residuals).mean()
    spread = max(squares - mean @ mean, 1e-100) * count / (count - 1)
    scale = max(products.var() / spread, spread / residuals.shape[1])
    of_mean = chdtrc(spread / scale, count * max(mean @ mean - least, 0) / scale)
    return min(2 * float(min(of_sum, of_mean)), 1.0)
