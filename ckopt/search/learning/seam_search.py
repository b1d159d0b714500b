"""Guessing where a response has a kink or a jump, so that the likelihood can be tuned from there.

A *seam* is the surface on which a polynomial of the inputs is zero; `ckopt.kriging.seams` has the kernel that uses it.
The likelihood has many local optima in the polynomial's coefficients, so it needs a good start.

A model that lacks a seam has shortened its length scales to follow it, and so hides it. The search therefore uses a
stiffer model, and asks which jump or crease, as one more term of its trend, takes most from its squared errors.
"""

from collections.abc import Callable
from typing import cast

import numpy as np
from scipy.linalg.lapack import dtrtri

from ckopt.common.arrays import Array
from ckopt.kriging.kernels import Stationary
from ckopt.kriging.posterior import Hyper, Posterior
from ckopt.kriging.sample import Sample
from ckopt.kriging.seams import Seamed, degrees, monomials

#: So many random planes are tried as seams.
N_PLANES = 400
#: So many random balls are tried as seams.
N_BALLS = 400
#: So many of the best candidates are refined.
N_REFINED = 3
#: A candidate is refined at these widths in turn, in standard deviations of its polynomial. We begin with a wide seam,
#: since a sharp one gives no gradient.
WIDTHS = (0.4, 0.2, 0.1, 0.05)
#: Gauss-Newton steps that are taken at each width.
STEPS_PER_WIDTH = 4
#: The stiff model's length scales are so many times those of the given model.
STIFFNESS = 2.0
#: The stiff model takes this share of a row's expected squared error as noise, so that it need not follow the seam.
STIFF_NOISE_SHARE = 0.5
#: The seam will explain most of that noise, so tuning starts from this share of it.
REMAINING_NOISE_SHARE = 0.3
#: Each candidate is refined as a flat seam, a quadratic one and a wavy one. Each pair holds the penalty on the squared
#: coefficients of quadratic terms and that on higher ones, in units of the squared error of one row.
CURVATURE_PENALTIES = ((15.0, 100.0), (0.3, 100.0), (0.3, 0.3))
#: A seam gives the kernel a coordinate for a jump and one for a crease. This is the logarithm of the starting weight
#: of the one by which the seam was found.
STRONG_LOG_WEIGHT = -0.7
#: The other one starts almost switched off.
WEAK_LOG_WEIGHT = -3.0
#: A plane's normal is scaled, input by input, by a uniform number to one of these powers. High ones leave few inputs.
SPARSITY_POWERS = (0, 2, 12)
#: A ball's centre is a row, moved by noise of this standard deviation. The inputs run from -1 to 1 there.
BALL_CENTRE_SD = 0.1
#: Each input's weight in a ball's squared distance lies in this range, which makes the ball a mild ellipsoid.
BALL_WEIGHT_RANGE = (0.5, 1.5)
#: Half of the balls use only about so many of the inputs.
INPUTS_OF_A_SPARSE_BALL = 2.5
#: The share of the rows that lie inside a ball is in this range.
BALL_SHARE_RANGE = (0.05, 0.6)

Shape = Callable[[Array, float], tuple[Array, Array]]  #: from a polynomial's values and a width: a term and its slope


def _jump(g: Array, width: float) -> tuple[Array, Array]:
    term = np.tanh(g / width)
    return term, (1.0 - term**2) / width


def _crease(g: Array, width: float) -> tuple[Array, Array]:
    term = np.sqrt(g * g + width**2)
    return term, g / term


def with_another_seam(posterior: Posterior, rng: np.random.Generator) -> list[Hyper]:
    """Return two starts for tuning: the model's kernel with a likely jump added, and with a likely crease."""
    stiff, terms = _stiff_model(posterior), monomials(posterior.sample.X)
    candidates = _candidate_seams(posterior, terms, rng)
    # This matrix makes the stiff model's errors independent. The second line projects out the constant trend.
    whiten = dtrtri(stiff.L, lower=1)[0]
    whiten -= np.outer(stiff.ones, stiff.ones @ whiten / stiff.trend_precision)
    jump = _best_seam(candidates, _jump, terms, whiten, stiff.sample)
    crease = _best_seam(candidates, _crease, terms, whiten, stiff.sample)
    return [
        _with_seam(stiff.hyper, jump, jump_weight=STRONG_LOG_WEIGHT, crease_weight=WEAK_LOG_WEIGHT),
        _with_seam(stiff.hyper, crease, jump_weight=WEAK_LOG_WEIGHT, crease_weight=STRONG_LOG_WEIGHT),
    ]


def _stiff_model(posterior: Posterior) -> Posterior:
    """The same model with longer length scales and more noise, so that a seam shows in its errors."""
    hyper, sample = posterior.hyper, posterior.sample
    theta = hyper.kernel.theta.copy()
    theta[: sample.X.shape[1]] += np.log(STIFFNESS)
    _, left_out_variances = posterior.leave_one_out()
    expected_error = float(np.median(left_out_variances / posterior.variance))
    nugget = max(STIFF_NOISE_SHARE * expected_error, hyper.nugget)
    return Posterior(Hyper(hyper.kernel.at(theta), nugget, hyper.variance), sample)


def _candidate_seams(posterior: Posterior, terms: Array, rng: np.random.Generator) -> Array:
    """Return a row of polynomial coefficients for each candidate."""
    open_seams = np.vstack([_planes(posterior, terms, rng), _contours(posterior, terms)])
    closed_seams = _balls(posterior.sample.X, terms, rng)
    return np.vstack([_standard(open_seams, terms), _standard(closed_seams, terms)])


def _best_seam(candidates: Array, shape: Shape, terms: Array, whiten: Array, sample: Sample) -> Array:
    """Refine the candidates that explain most of the errors, and return the coefficients of the likeliest."""
    errors = whiten @ sample.y.reshape(len(terms), -1)
    columns, _ = shape(terms @ candidates.T, WIDTHS[1])
    white = whiten @ columns
    products = errors.T @ white
    gains = (products**2).sum(axis=0) / ((white**2).sum(axis=0) + 1.0)
    penalties = _distinct_penalties(sample.X.shape[1])
    refined = []
    for best in np.argsort(-gains, kind="stable")[:N_REFINED]:
        # Several outputs are mixed into the one that has most of this seam.
        target = errors @ products[:, best] / (np.linalg.norm(products[:, best]) + 1e-300)
        refined += [_refined(candidates[best], shape, terms, whiten, target, row) for row in penalties]
    _, coefficients = min(refined, key=lambda scored: scored[0])
    return coefficients


def _distinct_penalties(d: int) -> Array:
    """Return rows of a penalty for each term. Equal rows, as where no term is above degree 2, are dropped."""
    degree = degrees(d)
    rows = [np.select([degree == 2, degree > 2], [quadratic, higher]) for quadratic, higher in CURVATURE_PENALTIES]
    return np.unique(rows, axis=0)


def _with_seam(stiff: Hyper, coefficients: Array, jump_weight: float, crease_weight: float) -> Hyper:
    """Add a seam to the stiff model's kernel. The weights are logarithms."""
    size = np.abs(coefficients[1:]).max() + 1e-12
    seam = [jump_weight, crease_weight, np.log(WIDTHS[-1] / size), *coefficients / size]
    if isinstance(stiff.kernel, Seamed):
        kernel = Seamed(stiff.kernel.smooth, np.vstack([stiff.kernel.seams, seam]))
    else:
        kernel = Seamed(cast(Stationary, stiff.kernel), np.array([seam]))
    return Hyper(kernel, max(REMAINING_NOISE_SHARE * stiff.nugget, 1e-8), stiff.variance)


def _standard(coefficients: Array, terms: Array) -> Array:
    """Scale each polynomial to a standard deviation of 1 over the rows."""
    return coefficients / np.maximum((terms @ coefficients.T).std(axis=0), 1e-3)[..., None]


def _planes(posterior: Posterior, terms: Array, rng: np.random.Generator) -> Array:
    """Return random planes through rows that the others predict badly. Most depend on few inputs."""
    n, d = posterior.sample.X.shape
    errors, variances = (part.reshape(n, -1) for part in posterior.leave_one_out())
    surprise = np.sqrt((errors**2).sum(axis=1) / variances.sum(axis=1)) + 1e-12
    through = terms[rng.choice(n, N_PLANES, p=surprise / surprise.sum()), 1 : d + 1]
    normals = rng.normal(size=(N_PLANES, d))
    normals *= rng.random((N_PLANES, d)) ** rng.choice(SPARSITY_POWERS, (N_PLANES, 1))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-300
    return np.column_stack([-(normals * through).sum(axis=1), normals, np.zeros((N_PLANES, terms.shape[1] - d - 1))])


def _balls(X: Array, terms: Array, rng: np.random.Generator) -> Array:
    """Closed seams, which no plane leads to: around one row and through another, and in some of the inputs."""
    (n, d), centred = X.shape, 2.0 * X - 1.0
    centres = centred[rng.integers(n, size=N_BALLS)] + rng.normal(0.0, BALL_CENTRE_SD, (N_BALLS, d))
    weights = rng.uniform(*BALL_WEIGHT_RANGE, (N_BALLS, d))
    is_used = rng.random((N_BALLS, d)) < rng.choice([1.0, INPUTS_OF_A_SPARSE_BALL / d], (N_BALLS, 1))
    weights[~is_used] = 0.0
    squares = centred**2 @ weights.T - 2.0 * centred @ (weights * centres).T
    rows_inside = (n * rng.uniform(*BALL_SHARE_RANGE, N_BALLS)).astype(int)
    levels = np.sort(squares, axis=0)[rows_inside, np.arange(N_BALLS)]
    return np.linalg.solve(terms.T @ terms + 1e-3 * np.eye(terms.shape[1]), terms.T @ (squares - levels)).T


def _contours(posterior: Posterior, terms: Array) -> Array:
    """Flat and curved surfaces that part low values from high ones, or gentle slopes from steep ones."""
    X, y = posterior.sample.X, posterior.sample.y.reshape(len(terms), -1)[:, 0]
    gradients = (of_mean for _, _, of_mean, _ in map(posterior.slope, X))
    slopes = np.array([gradient.reshape(-1, X.shape[1])[0] for gradient in gradients])  # of the first output
    slopes -= slopes.mean(axis=0)
    scores = np.column_stack([y, slopes @ np.linalg.eigh(slopes.T @ slopes)[1][:, -2:]])
    cuts = np.quantile(scores, np.linspace(0.1, 0.9, 9), axis=0)
    sides = np.sign(scores[:, None] - cuts).reshape(len(X), -1)
    curved = np.arange(terms.shape[1]) > X.shape[1]
    ridges = (np.diag(0.1 + ridge * curved) for ridge in (0.0, 1e6))
    return np.vstack([np.linalg.solve(terms.T @ terms + ridge, terms.T @ sides).T for ridge in ridges])


def _refined(
    start: Array, shape: Shape, terms: Array, whiten: Array, target: Array, penalties: Array
) -> tuple[float, Array]:
    """The score and the coefficients of a better polynomial near `start`. The score is minus the log evidence."""
    charges = penalties * np.mean(target**2)

    def fit(coefficients: Array, width: float) -> tuple[float, Array, Array]:
        term, slope = shape(terms @ coefficients, width)
        white = whiten @ term
        height = white @ target / (white @ white + 1.0)
        rest = target - height * white
        squares = float(rest @ rest + charges @ coefficients**2)
        return squares, rest, np.column_stack([height * slope[:, None] * terms, term])

    best = start
    for width in WIDTHS:
        (squares, rest, columns), damping = fit(best, width), 0.01
        for _ in range(STEPS_PER_WIDTH):
            J = whiten @ columns
            normal = J.T @ J + np.diag(np.append(charges, 0.0))
            normal += np.diag(damping * normal.diagonal() + 1e-12)
            trial = _standard(best + np.linalg.solve(normal, J.T @ rest - np.append(charges * best, 0.0))[:-1], terms)
            if (tried := fit(trial, width))[0] < squares:
                best, (squares, rest, columns), damping = trial, tried, damping / 4
            else:
                damping *= 10
    # J is from before the last step. That is near enough for this term, which only counts the coefficients in use.
    curvature = J[:, :-1][:, penalties > 0] / np.sqrt(charges[penalties > 0] + 1e-300)
    occam = np.linalg.slogdet(np.eye(curvature.shape[1]) + curvature.T @ curvature)[1]
    return 0.5 * float(len(target) * np.log(squares + 1e-300) + occam), best
