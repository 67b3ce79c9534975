"""Files in the layouts that labs' software writes, made here from made-up signals."""

import json
import warnings

import h5py
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, strategies as st

from qiskit_qudit_readout import QuditError
from qiskit_qudit_readout.io.load import load_sweep

RNG = np.random.default_rng(0)
AMPLITUDE = np.linspace(0, 0.5, 41)
FREQUENCY = np.linspace(7.195e9, 7.205e9, 101)
DELAY = np.arange(40) * 1e-6


def noise(*shape):
    return RNG.normal(size=(*shape, 2)) @ [1, 1j]


RABI = 2 + 1j + (1 - 1j) * np.cos(np.pi * AMPLITUDE / 0.2) + 0.02 * noise(41)
NOTCH = 0.1j * (1 - 0.8 / (1 + 2j * (FREQUENCY - 7.2e9) / 1e6) + 0.005 * noise(101))
DECAY = 1j + np.exp(-DELAY / 1e-5) + 0.01 * noise(40)
SHOTS = np.array([[1], [2j]]) + 0.2 * noise(2, 60)


def read(path, **options):
    """The sweep, whatever the reader says that it has assumed."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return load_sweep(path, **options)


def assert_holds(sweep, signal, kind="iq", **swept):
    """The sweep has these points, in any order, and sweeps nothing else."""
    varying = {name for name, values in sweep.coordinates.items() if np.ptp(values)}
    assert varying == swept.keys()
    order = np.lexsort([sweep.coordinates[name] for name in swept])
    wanted = np.lexsort(list(swept.values()))
    for name, values in swept.items():
        assert sweep.coordinates[name][order] == pytest.approx(np.array(values)[wanted], rel=1e-9)
    expected = np.reshape(signal, (len(order), -1))[wanted]
    np.testing.assert_allclose(np.array(sweep.iq)[order], expected, rtol=1e-6)
    assert sweep.signal_kind == kind


def table(**columns):
    return np.rec.fromarrays(list(columns.values()), names=list(columns))


def polar(signal):
    return {"signal": np.abs(signal), "phase": np.unwrap(np.angle(signal))}


def qibocal(folder, tables, **settings):
    folder.mkdir(parents=True, exist_ok=True)
    np.savez(folder / "data.npz", **{json.dumps(key): value for key, value in tables.items()})
    (folder / "data.json").write_text(json.dumps({json.dumps(k): v for k, v in settings.items()}))
    return folder


def test_qibocal_sweeps(tmp_path):
    rabi = {"D1": table(amp=AMPLITUDE, **polar(RABI)), 3: table(amp=AMPLITUDE, **polar(-RABI))}
    assert_holds(load_sweep(qibocal(tmp_path, rabi), qubit="d1"), RABI, amplitude=AMPLITUDE)
    assert_holds(load_sweep(tmp_path / "data.npz", qubit=3), -RABI, amplitude=AMPLITUDE)
    with pytest.raises(QuditError, match="--qubit"):
        load_sweep(tmp_path)
    errors = {"error_signal": np.abs(NOTCH) / 9, "error_phase": np.abs(NOTCH) / 7}
    qibocal(tmp_path, {0: table(freq=FREQUENCY, **polar(NOTCH), **errors)})
    assert_holds(load_sweep(tmp_path), NOTCH, frequency=FREQUENCY)
    qibocal(tmp_path, {0: table(wait=DELAY * 1e9, prob=DECAY.real, error=DECAY.imag)})
    assert_holds(load_sweep(tmp_path), DECAY.real, "probability", delay=DELAY)


def test_qibocal_keeps_the_detuning_of_a_ramsey_sweep_beside_its_data(tmp_path):
    qibocal(tmp_path, {"B4": table(wait=DELAY * 1e9, signal=np.abs(DECAY))}, detuning=2e5)
    sweep = load_sweep(tmp_path)
    assert_holds(sweep, np.abs(DECAY), "magnitude", delay=DELAY)
    assert set(sweep.coordinates["artificial_detuning"]) == {2e5}


def test_a_rabi_sweep_of_two_half_pulses_says_so(tmp_path):
    qibocal(tmp_path, {0: table(amp=AMPLITUDE, **polar(RABI))}, rx90=True)
    assert "pi/2" in load_sweep(tmp_path).metadata["remark"]


def test_qibocal_states(tmp_path):
    flat = SHOTS.ravel()
    qibocal(tmp_path, {"D1": table(i=flat.real, q=flat.imag, state=np.repeat([0, 1], 60))})
    assert_holds(load_sweep(tmp_path), SHOTS, state=[0, 1])
    qibocal(tmp_path, {("D1", n): np.c_[s.real, s.imag] for n, s in enumerate(SHOTS)})
    assert_holds(load_sweep(tmp_path), SHOTS, state=[0, 1])
    curves = [NOTCH, NOTCH[::-1]]
    tables = [table(freq=FREQUENCY, i=z.real, q=z.imag, **polar(z)) for z in curves]
    qibocal(tmp_path, {("D1", 0): tables[0], ("D1", 1): tables[1]})
    swept = {"frequency": np.tile(FREQUENCY, 2), "state": np.repeat([0, 1], 101)}
    assert_holds(load_sweep(tmp_path), curves, **swept)


def test_qibocal_maps_are_never_averaged(tmp_path):
    signal, frequency = np.r_[NOTCH, 2 * NOTCH], np.tile(FREQUENCY, 2)
    second = np.repeat([0.1, 0.2], 101)
    qibocal(tmp_path, {0: table(freq=frequency, amp=second, **polar(signal))})
    assert_holds(load_sweep(tmp_path), signal, frequency=frequency, amplitude=second)
    qibocal(tmp_path, {0: table(freq=frequency, bias=second, **polar(signal))})
    with pytest.raises(QuditError, match="--select bias="):
        load_sweep(tmp_path)
    assert_holds(load_sweep(tmp_path, select={"bias": 0.2}), 2 * NOTCH, frequency=FREQUENCY)


def test_the_kind_picks_a_protocol_from_a_qibocal_run(tmp_path):
    qibocal(tmp_path / "data/rabi_amplitude-0", {0: table(amp=AMPLITUDE, **polar(RABI))})
    qibocal(tmp_path / "data/resonator_spectroscopy-0", {0: table(freq=FREQUENCY, **polar(NOTCH))})
    assert_holds(load_sweep(tmp_path, kind="rabi"), RABI, amplitude=AMPLITUDE)
    with pytest.raises(QuditError, match="several measurements"):
        load_sweep(tmp_path)


def write_rows(path, head, *columns, separator=",", tail=""):
    rows = (separator.join(map(str, row)) for row in zip(*columns, strict=True))
    path.write_text(head + "\n".join(rows) + "\n" + tail, encoding="utf-8")
    return path


@pytest.mark.parametrize("units", ["No Unit,No Unit,No Unit", ",,", "unit,unit,unit"])
@pytest.mark.parametrize("indexed", [False, True])
def test_the_older_csv_of_qibocal(tmp_path, units, indexed):
    z = np.r_[SHOTS.ravel(), -SHOTS.ravel()]
    head = ["MSR,i,q,phase,qubit,iteration,state\n", f"volt,volt,volt,radian,{units}\n"]
    columns = [abs(z), z.real, z.imag, np.angle(z), np.repeat([1, 2], 120)]
    columns += [np.tile(np.arange(60), 4), np.tile(np.repeat([0, 1], 60), 2)]
    if indexed:
        head, columns = [f",{line}" for line in head], [range(240), *columns]
    write_rows(tmp_path / "data.csv", "".join(head), *columns)
    assert_holds(load_sweep(tmp_path, qubit=1), SHOTS, state=[0, 1])


def test_the_older_csv_of_qibocal_with_a_sweep(tmp_path):
    z = np.tile(DECAY, 2)
    head = "MSR,i,q,phase,wait,qubit,iteration\nvolt,volt,volt,radian,nanosecond,No Unit,No Unit\n"
    columns = [abs(z), z.real, z.imag, np.angle(z), np.tile(DELAY * 1e9, 2), [0] * 80]
    write_rows(tmp_path / "data.csv", head, *columns, np.repeat([0, 1], 40))
    assert_holds(load_sweep(tmp_path), np.c_[DECAY, DECAY], delay=DELAY)


def pycqed(path, settables, measured):
    with h5py.File(path, "w") as file:
        file.create_group("Instrument settings/AWG").attrs["clock"] = "1e9"
        group = file.create_group("Experimental Data")
        group["Data"] = np.column_stack([*settables.values(), *measured.values()])
        for part, columns in [("sweep_parameter", settables), ("value", measured)]:
            titles, units = np.array(list(columns), dtype="S").T
            group.attrs.update({f"{part}_names": titles, f"{part}_units": units})
    return path


def weights(signal):
    return {("raw w0", "V"): signal.real, ("raw w1", "V"): signal.imag}


def test_pycqed_sweeps(tmp_path):
    path = pycqed(tmp_path / "a.hdf5", {("Q_amp180", "V"): AMPLITUDE}, weights(RABI))
    assert_holds(load_sweep(tmp_path), RABI, amplitude=AMPLITUDE)
    measured = {("|S21|", "mV"): 1e3 * abs(NOTCH), ("S21 angle", "deg"): np.angle(NOTCH, True)}
    pycqed(path, {("Heterodyne frequency", "Hz"): FREQUENCY}, measured)
    assert_holds(load_sweep(path), NOTCH, frequency=FREQUENCY)
    measured = {("I", "V"): RABI.real, ("Q", "V"): RABI.imag}
    measured |= {("Magn", "V"): abs(RABI), ("Phase", "deg"): np.angle(RABI, True)}
    pycqed(path, {("amp", "V"): AMPLITUDE}, measured)
    assert_holds(load_sweep(path), RABI, amplitude=AMPLITUDE)


def test_pycqed_reference_points_are_left_out_of_a_decay(tmp_path):
    signal = np.r_[DECAY, 1j + np.array([0, 0, 1, 1]) + 0.01 * noise(4)]
    pycqed(tmp_path / "a.hdf5", {("Time", "s"): np.arange(44) * 1e-6}, weights(signal))
    with pytest.warns(UserWarning, match="last 4 rows"):
        assert_holds(load_sweep(tmp_path), DECAY, delay=DELAY)
    pycqed(tmp_path / "a.hdf5", {("Time", "s"): DELAY}, weights(DECAY))
    assert_holds(load_sweep(tmp_path), DECAY, delay=DELAY)


def test_pycqed_shots_take_the_states_in_turn(tmp_path):
    pycqed(tmp_path / "a.hdf5", {("pts", "arb. unit"): np.arange(120)}, weights(SHOTS.T.ravel()))
    assert_holds(load_sweep(tmp_path, levels=2), SHOTS, state=[0, 1])
    with pytest.raises(QuditError, match="--levels 2"):
        load_sweep(tmp_path)


def test_a_pycqed_map_is_never_averaged(tmp_path):
    swept = {("Frequency", "Hz"): np.tile(FREQUENCY, 2), ("dac1", "mV"): np.repeat([0, 1], 101)}
    pycqed(tmp_path / "a.hdf5", swept, weights(np.r_[NOTCH, -NOTCH]))
    with pytest.raises(QuditError, match="--select dac1="):
        load_sweep(tmp_path)
    assert_holds(load_sweep(tmp_path, select={"dac1": 1}), -NOTCH, frequency=FREQUENCY)


def quantify(folder, settables, measured):
    def variables(letter, columns):
        return {
            f"{letter}{n}": ("dim_0", values, {"name": name, "long_name": name, "units": unit})
            for n, ((name, unit), values) in enumerate(columns.items())
        }

    dataset = xr.Dataset(variables("y", measured), variables("x", settables), {"tuid": "2021"})
    dataset.to_netcdf(folder / "dataset.hdf5", engine="h5netcdf")
    return folder


def test_quantify(tmp_path):
    measured = {("magn", "V"): abs(NOTCH), ("phase", "deg"): np.angle(NOTCH, True)}
    quantify(tmp_path, {("freq", "Hz"): FREQUENCY}, measured)
    assert_holds(load_sweep(tmp_path), NOTCH, frequency=FREQUENCY)
    quantify(tmp_path, {("tau", "s"): DELAY}, {("Magnitude", "V"): abs(DECAY)})
    assert_holds(load_sweep(tmp_path), abs(DECAY), "magnitude", delay=DELAY)
    flat = SHOTS.T.ravel()
    measured = {("I", "V"): flat.real, ("Q", "V"): flat.imag}
    quantify(tmp_path, {("Prepared state", ""): np.tile([0, 1], 60)}, measured)
    assert_holds(load_sweep(tmp_path), SHOTS, state=[0, 1])


def qualibrate(folder, signal, axes, **others):
    """Two qubits, of which ``qB`` has this signal."""
    both, dims = np.stack([0 * signal, signal]), ("qubit", *axes)
    parts = {"I": both.real, "Q": both.imag} if np.iscomplexobj(both) else {"state": both}
    coordinates = {"qubit": ["qA", "qB"], **axes, **others}
    dataset = xr.Dataset({name: (dims, values) for name, values in parts.items()}, coordinates)
    dataset.to_netcdf(folder / "ds_raw.h5", engine="h5netcdf")
    return folder


def test_qualibrate_sweeps_are_read_in_absolute_values(tmp_path):
    full = (("qubit", "detuning"), np.stack([FREQUENCY - 1e8, FREQUENCY]))
    qualibrate(tmp_path, NOTCH, {"detuning": FREQUENCY - 7.2e9}, full_freq=full)
    assert_holds(load_sweep(tmp_path, qubit="qB"), NOTCH, frequency=FREQUENCY)
    axes = {"nb_of_pulses": [1, 3], "amp_prefactor": AMPLITUDE / 0.25}
    full = (("qubit", "amp_prefactor"), np.stack([2 * AMPLITUDE, AMPLITUDE]))
    qualibrate(tmp_path, np.stack([RABI.real, RABI.imag]) / 4, axes, full_amp=full)
    with pytest.warns(UserWarning, match="one pulse"):
        sweep = load_sweep(tmp_path, qubit="qB")
    assert_holds(sweep, RABI.real / 4, "probability", amplitude=AMPLITUDE)


def test_qualibrate_ramsey_takes_the_size_of_its_detuning_from_the_node(tmp_path):
    idle = ("idle_time", DELAY * 1e9, {"units": "ns"})
    qualibrate(tmp_path, np.c_[DECAY, -DECAY], {"idle_time": idle, "detuning_signs": [-1, 1]})
    with pytest.raises(QuditError, match=r"node\.json"):
        load_sweep(tmp_path, qubit="qB")
    node = {"data": {"parameters": {"model": {"frequency_detuning_in_mhz": 0.2}}}}
    (tmp_path / "node.json").write_text(json.dumps(node))
    swept = {"delay": np.repeat(DELAY, 2), "artificial_detuning": np.tile([-2e5, 2e5], 40)}
    assert_holds(load_sweep(tmp_path, qubit="qB"), np.c_[DECAY, -DECAY], **swept)


def test_qualibrate_shots(tmp_path):
    parts = {"Ig": SHOTS[0].real, "Qg": SHOTS[0].imag, "Ie": SHOTS[1].real, "Qe": SHOTS[1].imag}
    variables = {name: (("qubit", "n_runs"), [values]) for name, values in parts.items()}
    dataset = xr.Dataset(variables, {"qubit": ["q1"], "n_runs": np.linspace(1, 60, 60)})
    dataset.to_netcdf(tmp_path / "ds_raw.h5", engine="h5netcdf")
    assert_holds(load_sweep(tmp_path), SHOTS, state=[0, 1])


@pytest.mark.parametrize("axis", ["X_repetitions", "flux", "n_pulses"])
def test_an_axis_of_pulses_or_flux_is_not_one_of_shots(tmp_path, axis):
    signal = np.c_[RABI, -RABI, RABI]
    parts = {"I": signal.real, "Q": signal.imag}
    variables = {name: (("amplitude", axis), values) for name, values in parts.items()}
    dataset = xr.Dataset(variables, {"amplitude": AMPLITUDE, axis: [1, 2, 3]})
    dataset.to_netcdf(tmp_path / "a.h5", engine="h5netcdf")
    with pytest.raises(QuditError, match=f"--select {axis}=1"):
        load_sweep(tmp_path / "a.h5")
    assert_holds(load_sweep(tmp_path / "a.h5", select={axis: 2}), -RABI, amplitude=AMPLITUDE)


@pytest.mark.parametrize(("name", "values"), [("repetitions", [1, 7, 13]), ("flux", [3, 1, 2])])
def test_nor_is_such_a_column_or_array(tmp_path, name, values):
    columns = [np.tile(AMPLITUDE, 3), np.repeat(values, 41), np.tile(RABI, 3)]
    write_rows(tmp_path / "a.csv", f"amplitude,{name},iq\n", *columns)
    np.savez(tmp_path / "a.npz", amplitude=AMPLITUDE, iq=np.c_[RABI, RABI, RABI], **{name: values})
    for path in tmp_path.iterdir():
        with pytest.raises(QuditError, match=f"--select {name}=1"):
            load_sweep(path)


DECIBELS, DEGREES = 20 * np.log10(abs(NOTCH)), np.angle(NOTCH, True)
KEYSIGHT = "!CSV A.01.01\n!Keysight Technologies,N5222B\n!Source: Standard\n\nBEGIN CH1_DATA\n"


@pytest.mark.parametrize(
    ("head", "columns", "layout"),
    [
        (KEYSIGHT + "Freq(Hz),S21(DB),S21(DEG)\n", [FREQUENCY, DECIBELS, DEGREES], {"tail": "END"}),
        (KEYSIGHT + "Freq(Hz),S21(REAL),S21(IMAG)\n", [FREQUENCY, NOTCH.real, NOTCH.imag], {}),
        (KEYSIGHT + "Freq(Hz),S21(MAG),S21(DEG)\n", [FREQUENCY, abs(NOTCH), DEGREES], {}),
        (
            "# Version 1.00\n#\nfreq[Hz];re:Trc1_S21;im:Trc1_S21;\n",
            [FREQUENCY, NOTCH.real, NOTCH.imag, [""] * 101],
            {"separator": ";"},
        ),
        (
            "freq[Hz];db:Trc1_S21;ang:Trc1_S21;\n",
            [FREQUENCY, DECIBELS, DEGREES, [""] * 101],
            {"separator": ";"},
        ),
        (
            '"# Channel 1"\n"# Trace 1"\nFrequency, Formatted Data, Formatted Data\n',
            [FREQUENCY, DECIBELS, DEGREES],
            {},
        ),
        ("Frequency (GHz),Amplitude (dB),Phase\n", [FREQUENCY / 1e9, DECIBELS, DEGREES], {}),
        ("Frequency (Hz),Transmission (dB),Phase (deg)\n", [FREQUENCY, DECIBELS, DEGREES], {}),
        ("f,dB,Phase\n", [FREQUENCY, DECIBELS, DEGREES], {}),
        ("freq,signal,phase\n", [FREQUENCY, abs(NOTCH), DEGREES], {}),
        ("freq,dB,deg\n", [FREQUENCY, DECIBELS, DEGREES], {}),
        ("! quoted\n", [[f'"{x}"' for x in v] for v in (FREQUENCY, DECIBELS, DEGREES)], {}),
        ("freq,mag,phase\n", [FREQUENCY / 1e9, DECIBELS, np.angle(NOTCH)], {}),
        ("! A notch\n# MHz S DB R 50\n", [FREQUENCY / 1e6, DECIBELS, DEGREES], {"separator": " "}),
        (
            "# GHz S RI R 50\n",
            [FREQUENCY / 1e9, *[DEGREES] * 2, NOTCH.real, NOTCH.imag, *[DEGREES] * 4],
            {"separator": "\t"},
        ),
    ],
    ids=lambda value: value.split("\n")[-2] if isinstance(value, str) else "",
)
def test_network_analysers(tmp_path, head, columns, layout):
    path = write_rows(tmp_path / "trace.csv", head, *columns, **layout)
    assert_holds(read(path, kind="resonator"), NOTCH, frequency=FREQUENCY)


@pytest.mark.parametrize("title", ["S21", "signal (dB)", "Transmission (dB)", "Power (dBm)"])
def test_one_column_of_decibels_is_a_magnitude(tmp_path, title):
    path = write_rows(tmp_path / "trace.csv", f"frequency,{title}\n", FREQUENCY, DECIBELS)
    assert_holds(read(path), abs(NOTCH), "magnitude", frequency=FREQUENCY)


def test_a_phase_alone_is_no_resonator_sweep(tmp_path):
    path = write_rows(tmp_path / "trace.csv", "frequency,phase (deg)\n", FREQUENCY, DEGREES)
    with pytest.raises(QuditError, match="phase alone"):
        load_sweep(path, kind="resonator")


def test_the_only_column_beside_a_sweep_is_its_signal(tmp_path):
    path = write_rows(tmp_path / "t1.csv", "time (us),voltage\n", DELAY * 1e6, DECAY.real)
    with pytest.warns(UserWarning, match="'voltage' is read as the signal"):
        assert_holds(load_sweep(path, kind="t1"), DECAY.real, "real", delay=DELAY)


@given(
    seed=st.integers(0, 2**32 - 1),
    form=st.sampled_from(["iq", "rad", "deg", "dB rad", "dB deg", "unwrapped"]),
    turns=st.sampled_from([0, 0.3, 2, 6]),
    scale=st.sampled_from([1e-4, 0.03, 0.5]),
    unit=st.sampled_from([1, 1e6, 1e9]),
)
def test_columns_without_names_are_read_rightly_or_refused(
    tmp_path_factory, seed, form, turns, scale, unit
):
    rng = np.random.default_rng(seed)
    signal = 1 - rng.uniform(0.3, 0.9) / (1 + 2j * (FREQUENCY - 7.2e9) / 1e6)
    signal = signal * np.exp(2j * np.pi * (np.linspace(0, turns, 101) + rng.random()))
    signal = scale * (signal + rng.normal(0, 10 ** rng.uniform(-3, -1.5), (101, 2)) @ [1, 1j])
    first = 20 * np.log10(abs(signal)) if "dB" in form else abs(signal)
    second = np.unwrap(np.angle(signal)) if form == "unwrapped" else np.angle(signal, "deg" in form)
    columns = [signal.real, signal.imag] if form == "iq" else [first, second]
    path = write_rows(tmp_path_factory.getbasetemp() / "bare.csv", "", FREQUENCY / unit, *columns)
    try:
        sweep = read(path, kind="resonator")
    except QuditError as error:
        assert "could be I and Q" in str(error)  # noqa: PT017
    else:
        assert_holds(sweep, signal, frequency=FREQUENCY)
