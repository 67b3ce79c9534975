"""What the rows of a power sweep say about a line that their mean shows."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from ..least_squares import WILD
from ..projection import Signal
from .decomposition import Decomposition
from .line import Line
from .lines import RESOLVED, Spectrum, fit_lines
from .rows import Rows

# A row is compared with a line within this many linewidths and this many steps of it.
_WIDTHS, _STEPS = 4.0, 5.0
# That fit has five parameters, and needs this many points.
_FEWEST_POINTS = 8
# A row shows a line that it has at this many standard deviations. At that many, it places the line
# to a small part of its width.
_SHOWS, _SHOWS_WELL = 3.0, 10.0
# A row's own line within this many linewidths of the mean's is the same line.
_SAME_LINE = 2.0
# The chance that rows which agree are taken to show a shift.
_FALSE_SHIFT = 1e-3

_TOO_STRONG = "The strongest drives blur the line, so their rows were left out."


class _Share(NamedTuple):
    """One row's view of a line: its height in standard deviations, and its shift in Hz."""

    significance: float
    shift: float
    error: float


def fit_rows(rows: Rows, expected_width: float | None = None) -> Spectrum:
    """Find the lines in the mean of the rows, and check each against the rows.

    Args:
        rows: The spectrum at one drive amplitude or several.
        expected_width: The width that the pulse should give a line, if that is known.

    Returns:
        The lines, or the problem that there are none.
    """
    spectrum = fit_lines(rows.trace, trusted=rows.trusted, expected_width=expected_width)
    if spectrum.lines or not spectrum.unclear or len(rows) < 2:
        return checked(spectrum, rows)
    # A strong drive can broaden a line until it fills the window, or break it up into fringes.
    weaker = fit_rows(rows.weaker(), expected_width)
    hump = spectrum.unclear[0]
    if not any(hump.distance(line) < 1 and line.width < hump.width for line in weaker.lines):
        return spectrum
    return replace(weaker, notes=tuple(dict.fromkeys((*weaker.notes, _TOO_STRONG))))


def checked(spectrum: Spectrum, rows: Rows) -> Spectrum:
    """The spectrum without the lines that a stronger drive loses, and without Stark shifts."""
    if len(rows) < 2 or spectrum.found is None or not spectrum.lines:
        return spectrum
    lines, notes, spacing = [], list(spectrum.notes), spectrum.found.model.window.spacing
    for line in spectrum.lines:
        shares = [_share(rows[i], spectrum.found, line) for i in range(len(rows))]
        showing = [i for i, share in enumerate(shares) if share.significance > _SHOWS]
        where = f"{line.frequency / 1e9:.6f} GHz"
        # A stronger drive broadens a line, but never removes it.
        lost = len(showing) == 1 and any(s.significance <= _SHOWS for s in shares[showing[0] :])
        if lost and shares[showing[0]].significance > WILD and len(spectrum.lines) > 1:
            notes.append(f"A peak at {where} shows at one weak drive only, so it is not a line.")
        elif line.width > RESOLVED * spacing and (weakest := _unshifted(line, rows, shares)):
            notes.append(f"The line at {where} moves with the drive, so a weak drive's was taken.")
            lines.append(weakest)
        else:
            lines.append(line)
    if not lines:
        return spectrum
    return replace(spectrum, lines=tuple(lines), notes=tuple(notes))


def _share(row: Signal, found: Decomposition, line: Line) -> _Share:
    """Fit a row with the line's shape, and with small changes of its place and width."""
    reach = _WIDTHS * line.width + _STEPS * found.model.window.spacing
    row = row.where((np.abs(row.x - line.frequency) < reach) & ~row.suspect)
    if len(row.x) < _FEWEST_POINTS:
        return _Share(np.nan, 0.0, np.inf)
    step = line.width / 100  # for a derivative
    shape = found.curve(line.part, row.x)
    moved = (found.curve(line.part, row.x - step) - shape) / step * line.width
    u = (row.x - line.frequency) / line.width
    columns = np.array([shape, moved, np.ones(len(u)), u / np.ptp(u), moved * u]).T
    inverse = np.linalg.pinv(columns)
    _, shift, *_ = coefficients = inverse @ row.y
    noise = (
        np.sqrt(np.sum((row.y - columns @ coefficients) ** 2) / (len(u) - len(inverse))) or 1e-12
    )
    centred = shape - shape.mean()
    size = np.linalg.norm(centred) or 1.0
    height = centred @ row.y / size**2 or 1e-12
    error = noise * np.linalg.norm(inverse[1]) / abs(height)
    return _Share(height * size / noise, shift / height * line.width, error * line.width)


def _unshifted(line: Line, rows: Rows, shares: list[_Share]) -> Line | None:
    """The line at the weakest drive that shows it well, if the rows disagree on its place."""
    clear = [i for i, share in enumerate(shares) if share.significance > _SHOWS_WELL]
    if len(clear) < 2:
        return None
    _, shifts, errors = np.array([shares[i] for i in clear]).T
    mean = np.average(shifts, weights=errors**-2)
    if chdtrc(len(clear) - 1, np.sum(((shifts - mean) / errors) ** 2)) > _FALSE_SHIFT:
        return None
    own = [one for one in fit_lines(rows[clear[0]]).lines if line.distance(one) < _SAME_LINE]
    return replace(line, frequency=own[0].frequency, error=own[0].error) if len(own) == 1 else None
