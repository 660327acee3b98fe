import contextlib
import io
import locale

import pandas as pd
import pytest

from sklearn_rdd import OptimizedRD
from tests.designs import simple_data

x, y = simple_data()
FIT = OptimizedRD(bound=2).fit(x, pd.Series(y, name="płaca"))
PLAN = OptimizedRD(bound=2).fit(x, noise_variance=1)


def printed_in(encoding, summary):
    stream = io.TextIOWrapper(io.BytesIO(), encoding=encoding)
    with contextlib.redirect_stdout(stream):
        print(summary, flush=True)
    return stream.buffer.getvalue().decode(encoding)


@pytest.mark.parametrize(
    ("encoding", "name", "power", "sign"),
    [
        ("utf-8", "płaca", "²", "±"),
        ("cp1250", "płaca", "^2", "±"),
        ("cp1252", r"p\u0142aca", "²", "±"),
        ("ascii", r"p\u0142aca", "^2", "+/-"),
    ],
)
def test_a_summary_spells_out_what_the_stream_lacks(encoding, name, power, sign, monkeypatch):
    monkeypatch.setattr(locale, "getpreferredencoding", lambda do_setlocale: "utf-8")
    assert f"{name} / x{power}" in printed_in(encoding, FIT.summary())
    assert f"{sign} {PLAN.half_width_:.4g}" in printed_in(encoding, PLAN.summary())


def test_a_summary_suits_a_file_in_the_systems_encoding(monkeypatch):
    monkeypatch.setattr(locale, "getpreferredencoding", lambda do_setlocale: "cp1250")
    assert "płaca / x^2".encode("cp1250") in str(FIT.summary()).encode("cp1250")
