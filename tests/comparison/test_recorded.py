"""Public logs against the figures that log-distance-measures 2.2.0 gives for them."""

from datetime import timedelta

import pytest

from langsim import compare, read

RECORDED = [
    (
        {},
        {
            "ngd": 0.1406491499,
            "cfld": 0.1163406526,
            "aed": 1683.164841,
            "ced": 1.284955278,
            "red": 23.98333779,
            "car": 1768.839196,
            "ctd": 26.17085427,
        },
    ),
    ({"n": 5}, {"ngd": 0.2028335984}),
    (
        {"bin": timedelta(minutes=10)},
        {"aed": 10098.93699, "red": 144.0570089, "car": 10612.93719, "ctd": 156.9120603},
    ),
    (
        {"bin": timedelta(days=1), "metric": "emd"},
        {"aed": 67.45246085, "red": 0.6135346756, "car": 73.72864322, "ctd": 1.047738693},
    ),
]


@pytest.mark.parametrize(("options", "expected"), RECORDED)
def test_the_academic_credentials_logs(shared, options, expected):
    logs = [read(shared / f"data/logs/ac_cre_{part}.csv.gz") for part in ("test", "train")]
    result = compare(*logs, measures=list(expected), **options)
    assert {name: getattr(result, name) for name in expected} == pytest.approx(expected, rel=1e-8)
