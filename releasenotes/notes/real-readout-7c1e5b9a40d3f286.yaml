---
features:
  - |
    Clouds may have any covariance. ``fit_clouds``, the readout analyses, plans and
    ``CloudDiscriminator`` choose between round noise, one covariance for all levels and one for
    each, unless you give ``covariance=``. ``QuditCalibrations.clouds`` returns the stored clouds.
  - |
    The readout analysis measures and stores ``thermal_population``. It names clipping, curved
    clouds and a phase that does not repeat, and then chooses the tone by the counted errors or
    rates the fit bad.
  - |
    ``Clouds.populations`` warns if the shots do not fit the clouds, and if leaving out the
    correction for decay biases a population by more than its error bar. Give ``check=False`` and
    a value for ``correct_decay`` to silence these warnings.
upgrade:
  - |
    A ``QuditPopulations`` job now has one more circuit per level, which corrects for drift. Give
    ``references=False`` to leave these out.
  - |
    ``QuditPopulations`` no longer divides out the calibration's heat, so it gives the populations
    just before the readout. The analysis option ``correct_heat=True`` gives the earlier result.
  - |
    ``fit_clouds`` no longer assumes round clouds, and may move a border to allow for decay during
    the tone. Give ``covariance="round"`` for the earlier fit.
  - |
    The readout in a ``QuditPopulations`` experiment's metadata has format version 2. Data with
    version 1 is still analysed.
  - |
    ``calibration_shots`` is the one name for including the calibration's shot noise.
    ``calibration_error`` and ``calibration_uncertainty`` still work.
