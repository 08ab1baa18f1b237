"""The split of a plant's output at a cut-off frequency."""

import numpy as np
import pytest

from solvers.storage.firming.spectrum import Spectrum


@pytest.mark.parametrize("shape", [(365, 24), (5, 3)])
def test_the_two_parts_sum_to_the_input_and_share_no_frequency(shape):
    output = np.random.default_rng(0).random(shape)
    spectrum = Spectrum(output)
    for cut_off in (0, 1, spectrum.highest_cut_off // 2, spectrum.highest_cut_off):
        slow, fast = spectrum.split(cut_off)
        assert slow + fast == pytest.approx(output, abs=1e-12)
        assert np.abs(np.fft.rfft(slow.ravel())[cut_off + 1 :]).max(initial=0) < 1e-9
        assert np.abs(np.fft.rfft(fast.ravel())[: cut_off + 1]).max() < 1e-9
