import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from qiskit_qudit_readout import QuditError
from qiskit_qudit_readout.io.load import load_sweep

CLEAN = "state,i,q\n0,0.5,-1.25\n1,2.5,3\n0,-0.75,1\n2,4,-0.125\n"
SHOTS = [[0.5 - 1.25j, -0.75 + 1j], [2.5 + 3j], [4 - 0.125j]]
BODY = CLEAN.partition("\n")[2]


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_sweep(path, **options)

    return read


def assert_clean(sweep):
    assert [list(shots) for shots in sweep.iq] == SHOTS
    assert {name: list(v) for name, v in sweep.coordinates.items()} == {"state": [0, 1, 2]}


RESAVED = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "cp1252": ("Mesure à 10 mK\n" + CLEAN).encode("cp1252"),
    "cp932": ("測定\n" + CLEAN).encode("cp932"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "padded": CLEAN.replace(",", ", "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": CLEAN.replace(",", " ").replace(".", ","),
    "quoted decimal commas": "".join(
        '"' + line.replace(",", '"|"').replace(".", ",").replace("|", ",") + '"\n'
        for line in CLEAN.splitlines()
    ),
    "case": " Prepared State , I , Q \n" + BODY,
    "words": "level,In-phase,Quadrature\n" + BODY,
    "empty rows": "\n" + CLEAN.replace("\n", "\n,,\n \n"),
    "comments": "# state, i and q follow\n" + CLEAN.replace("\n1", " # first\n% next\n1"),
    "title": "Qubit 4, readout amplitude 0.1\nshots,1000\n\n" + CLEAN,
    "title as wide as the table": "run,12,cold\n" + CLEAN,
    "title with our words": "Readout, I, Q, state, qubit four\n" + CLEAN,
    "numpy header": "# state i q\n" + BODY,
    "savetxt": "# state i q\n"
    + "".join(" ".join(f"{float(c):.18e}" for c in r.split(",")) + "\n" for r in BODY.split()),
    "units row": "state,i,q\n-,V,V\n" + BODY,
    "header again": CLEAN.replace("\n2", "\nstate,i,q\n2"),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "minus sign": CLEAN.replace("-", "\u2212"),
    "letters": CLEAN.replace("\n0", "\ng").replace("\n1", "\nE").replace("\n2", "\n|f>"),
    "index": ",state,i,q\n" + "".join(f"{n},{r}\n" for n, r in enumerate(BODY.split())),
    "note": "state,i,q,note\n" + "".join(f'{r},"a,\n{r}"\n' for r in BODY.split()),
    "complex": "state,iq\n0,(0.5-1.25j)\n1,2.5 + 3i\n0,-0.75+1j\n2,(4+-0.125j)\n",
    "millivolts": "state,I (mV),Q [V]\n0,500,-1.25\n1,2500,3\n0,-750,1\n2,4000,-0.125\n",
    "thousands": 'state,i/mV,q\n0,500,-1.25\n1,"2,500.0",3\n0,-750,1\n2,"4,000.0",-0.125\n',
}


@pytest.mark.parametrize("name", RESAVED)
def test_resaved_file_gives_the_same_shots(read, name):
    assert_clean(read(RESAVED[name]))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (CLEAN.replace("2.5", "oops"), "line 3, 'oops' in column 'i'"),
        ("# note\n\n" + CLEAN.replace("0.5", "0.5 V"), "line 4"),
        ("i,q,state\n1,2,0\n#DIV/0!,2,1\n", "line 3, '#DIV/0!'"),
        (CLEAN.replace("\n1", "\nx"), "line 3, 'x'.*not a state"),
        (CLEAN.replace("\n1", "\n1.5"), "not a state"),
        (CLEAN.replace("\n1", "\n99"), "100 levels"),
        (CLEAN.replace("2.5", "1+2j"), "line 3.*a real number"),
        (CLEAN.replace("2.5", '"2.5'), "Line 3 opens a quotation"),
        (CLEAN[:-8], "Line 5 has 2 cells.*cut short"),
        (CLEAN.replace(".", ","), "Line 2 has 5 cells.*decimal commas"),
        ("state;i;q\n0;1,234;2,345\n1;3,456;4,567\n", "--decimal"),
        ("state;i;q\n0;0,5;0,25\n1;1.234;0,5\n", "line 3, '1.234'"),
        ("state,i,i,q\n0,1,2,3\n1,2,3,4\n", "--column i=NAME"),
        ("state,a,b\n" + BODY, "--column i=NAME"),
        ("frequency,i,q\n5.1,1,2\n5.2,1,2\n", "--unit frequency=GHz"),
        ("frequency (THz),i,q\n5.1,1,2\n5.2,1,2\n", "'thz'"),
        ("state,mag,phase_deg\n0,-3,2\n1,-4,2\n", "decibels"),
        ("qubit,state,i,q\n3,0,1,2\n4,0,1,2\n", "'q3', 'q4'.*--qubit"),
        ("i,q\n1,2\n3,4\n", "--levels"),
        ("1,2,3,4\n5,6,7,8\n", "no header"),
        ("state,i,q\n", "no rows of numbers"),
        ("state,i,q\n0,,1\n1,nan,2\n2,1,1\n", "too many to drop"),
    ],
)
def test_refusal_names_its_cause(read, content, cause):
    with pytest.raises(QuditError, match=cause):
        read(content)


def test_non_finite_shots_are_dropped_and_counted(read):
    with pytest.warns(UserWarning, match="Dropped 3 of 7"):
        assert_clean(read(CLEAN + "0,nan,1\n1,,2\n2,1,-inf\n"))


def test_a_row_without_its_swept_value_is_dropped(read):
    with pytest.warns(UserWarning, match="Dropped 1 of 5"):
        sweep = read("amp,i,q\n1,1,0\n2,2,0\n,9,9\n3,3,0\n4,4,0\n")
    assert_array_equal(sweep.means(), sweep.values("amplitude"))


@pytest.mark.parametrize(
    ("title", "hertz"),
    [("Frequency (GHz)", 1e9), ("freq12_MHz", 1e6), ("f [kHz]", 1e3), ("FREQ/HZ", 1)],
)
def test_frequency_units(read, title, hertz):
    assert_allclose(
        read(f"{title},i,q\n5,1,2\n6,1,2\n").values("frequency"), [5 * hertz, 6 * hertz]
    )


@pytest.mark.parametrize(
    "content",
    [
        "f (GHz),magnitude,phase (deg)\n5,10,90\n6,0.1,180\n",
        "f (GHz) S21 (dB) phase (°)\n5 20 90\n6 -20 -180\n",
        f"f (GHz),amplitude,phase_rad\n5,10,{np.pi / 2}\n6,0.1,{np.pi}\n",
    ],
)
def test_magnitude_and_phase(read, content):
    assert_allclose(read(content).means(), [10j, -0.1], atol=1e-12)


def test_a_phase_without_a_unit_is_never_assumed_in_silence(read):
    content = "state,mag,phase\n0,1,90\n1,2,0\n"
    with pytest.warns(UserWarning, match="read in deg"):
        assert_allclose(read(content).means(), [1j, 2], atol=1e-12)
    assert_allclose(read(content, units={"phase": "rad"}).means(), [np.exp(90j), 2])


def test_options_name_columns_and_the_decimal_mark(read):
    assert_clean(read("n,a,b\n" + BODY, columns={"state": "n", "i": "A", "q": 3}))
    assert_clean(read(BODY, columns={"state": 1, "i": 2, "q": 3}))
    content = "state;i;q\n0;1,234;2,345\n1;3,456;4,567\n"
    assert read(content, decimal=",").means()[0] == 1.234 + 2.345j
    assert read(content, decimal=".").means()[0] == 1234 + 2345j


def test_missing_header_is_reported(read):
    with pytest.warns(UserWarning, match="no header"):
        assert_clean(read(BODY))


def test_states_side_by_side_with_unequal_counts(read):
    content = "I_g,Q_g,I_e,Q_e,I_f,Q_f\n0.5,-1.25,2.5,3,4,-0.125\n-0.75,1,,,,\n"
    with pytest.warns(UserWarning, match="Dropped 2"):
        assert_clean(read(content))
    sweep = read("freq_ghz,i0,q0,i1,q1\n7,1,2,3,4\n8,5,6,7,8\n", levels=2)
    assert_array_equal(sweep.means(), [1 + 2j, 5 + 6j, 3 + 4j, 7 + 8j])
    assert_array_equal(sweep.values("state"), [0, 0, 1, 1])


@pytest.mark.parametrize(
    "content",
    [
        "qubit,state,i,q\nq3,0,9,9\nq4,0,1,2\nq4,1,3,4\nq3,1,9,9\n",
        "state,i_q3,q_q3,i_q4,q_q4\n0,9,9,1,2\n1,9,9,3,4\n",
    ],
)
def test_one_qubit_of_several(read, content):
    assert_array_equal(read(content, qubit=4).means(), [1 + 2j, 3 + 4j])


def test_a_second_sweep_is_not_pooled_in_silence(read):
    with pytest.warns(UserWarning, match="'flux' is not used"):
        read("flux,state,i,q\n0,0,1,1\n0,1,2,2\n1,0,3,3\n1,1,4,4\n")


def test_select_takes_one_slice(read):
    content = "amp,freq_ghz,i,q\n0.12345,5,1,0\n0.12345,6,2,0\n0.2,5,3,0\n0.2,6,4,0\n"
    assert_array_equal(read(content, select={"amplitude": 0.123}).means(), [1, 2])
    with pytest.raises(QuditError, match=r"nearest is 0\.2"):
        read(content, select={"amplitude": 0.5})


def test_a_long_table_keeps_every_row_and_its_line_numbers(read):
    rows = [f"{n % 2},{n},0,{n}" for n in range(1600)]
    rows[499] = '1,499,0,"a note\non two lines"'
    rows[1100:1100] = ["", "# pause"]
    content = "state,i,q,note\n" + "\n".join(rows)
    assert_array_equal(np.transpose(read(content).iq).ravel(), np.arange(1600))
    with pytest.raises(QuditError, match="line 1602, '1597x'"):
        read(content.replace(",1597,", ",1597x,"))
