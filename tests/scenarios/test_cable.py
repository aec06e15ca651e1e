import numpy as np
import pytest

import fxdsp as fx
from fxdsp.scenarios import DSLEcho, EthernetCrosstalk, EthernetEcho, cable

F = np.array([100e3])


def loss_db(scenario):
    return -10 * np.log10(np.sum(scenario.response() ** 2))


@pytest.mark.parametrize(
    ("gauge", "ohms", "microhenries", "z0", "db_per_kft"),
    [(26, 300.775, 651.941, 122.176 - 39.739j, 3.828), (24, 195.447, 600.416, 112.989 - 27.527j, 2.821)],
)
def test_the_cables_constants(gauge, ohms, microhenries, z0, db_per_kft):
    f = np.array([100e3, 196e3])
    z, y = cable.CABLES[gauge].impedance(f), cable.CABLES[gauge].admittance(f)
    assert (z[0].real, z[0].imag / (0.2 * np.pi)) == pytest.approx((ohms, microhenries), abs=1e-3)
    assert np.sqrt(z / y)[0] == pytest.approx(z0, abs=1e-3)
    assert 20 * np.log10(np.e) * np.sqrt(z * y)[1].real * 0.3048 == pytest.approx(db_per_kft, abs=1e-3)


@pytest.mark.parametrize(
    ("loop", "insertion", "co", "cpe", "tap_40"),
    [
        (1, 26.90, 15.01, 14.67, -0.018333),
        (2, 25.47, 15.05, 15.05, -0.018108),
        (3, 27.70, 15.06, 15.09, -0.018286),
        (4, 29.29, 12.33, 13.24, -0.019008),
        (5, 30.83, 15.01, 14.92, -0.018051),
        (6, 29.34, 15.06, 15.06, -0.018366),
        (7, 26.90, 15.85, 6.87, -0.018844),
        (8, 27.41, 15.89, 15.89, -0.018387),
    ],
)
def test_each_loop_s_losses(loop, insertion, co, cpe, tap_40):
    ((a, b), (c, d)) = cable.loop_matrix(loop, "co", F)[0]
    assert 20 * np.log10(abs(a + b / 135 + 135 * c + d) / 2) == pytest.approx(insertion, abs=0.01)
    assert (loss_db(DSLEcho(loop)), loss_db(DSLEcho(loop, end="cpe"))) == pytest.approx((co, cpe), abs=0.01)
    assert DSLEcho(loop).response()[40] == pytest.approx(tap_40, abs=1e-6)


def test_the_front_end():
    assert cable.reflection(cable.loop_matrix(1, "co", F), 3e-3, F)[0] == pytest.approx(
        -0.017160 - 0.072213j, abs=1e-6
    )
    assert DSLEcho().response()[5] == pytest.approx(0.053155, abs=1e-6)
    assert DSLEcho().noise_power() == pytest.approx(1.7309e-10 * 85 / 256, rel=1e-4)


@pytest.mark.parametrize(("millihenries", "bound_db"), [(1, 58.8), (2, 61.7), (3, 66.1), (5, 66.7)])
def test_the_inductance_sets_the_tail(millihenries, bound_db):
    canceller = fx.algorithms.FirBifir(taps=250, head=31, factor=4, mu_head=2**-6, mu_tail=2**-6)
    scenario = DSLEcho(inductance=millihenries * 1e-3, noise_db=None)
    assert fx.theory.predict(canceller, scenario).erle_db == pytest.approx(bound_db, abs=0.1)


def test_all_paths_equal_the_independently_computed_table(shared_data):
    for loop in DSLEcho.LOOPS:
        for end in ("co", "cpe"):
            expected = fx.read(shared_data / "csa_echo_paths.csv", column=f"csa{loop}_{end}")
            assert abs(DSLEcho(loop, end=end).response() - expected).max() < 1e-9


def test_the_ethernet_paths():
    h = EthernetEcho().response()
    assert (len(h), h[32], h[40], h[120]) == pytest.approx((500, 0.05 / np.e, 0.25, 0.05 / np.e), abs=1e-9)
    assert 80 - loss_db(EthernetEcho()) == pytest.approx(74.2, abs=0.05)  # a full FIR's ERLE bound
    assert loss_db(EthernetCrosstalk()) - loss_db(EthernetEcho()) == pytest.approx(23, abs=0.1)
