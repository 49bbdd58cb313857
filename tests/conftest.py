import os

import pytest

# The tests already run one process a core, and the kernels that they start inherit this.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")


@pytest.fixture(scope="module")
def browser():
    import lab

    if lab.find_chromium() is None:
        reason = "no Chromium found: put chromium on PATH, or name a browser in CHROMIUM"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    with lab.chromium() as running:
        yield running
