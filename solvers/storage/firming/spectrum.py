"""A plant's output split at a cut-off frequency, for a slow and a fast battery."""

import numpy as np

WHOLE = "whole"  # the name of the only part where the output is not split


class Spectrum:
    """The discrete Fourier transform of consecutive days of output, `[day, step]` (equations 25 and 26).

    A cut-off is a number of cycles over all the days, from 0 to `highest_cut_off`.
    """

    def __init__(self, output_mw: np.ndarray) -> None:
        self._output_mw = output_mw
        self._coefficients = np.fft.rfft(output_mw.ravel())
        self.highest_cut_off = len(self._coefficients) - 1

    def split(self, cut_off: int) -> tuple[np.ndarray, np.ndarray]:
        """The slow part, with the frequencies up to the cut-off, and the fast part. Each is `[day, step]`, in MW."""
        slow_mw = np.fft.irfft(self._coefficients[: cut_off + 1], self._output_mw.size).reshape(self._output_mw.shape)
        return slow_mw, self._output_mw - slow_mw

    def parts(self, cut_off: int) -> dict[str, np.ndarray]:
        """What each battery firms. At either end of the spectrum one part is constant, so one battery does all."""
        if cut_off in (0, self.highest_cut_off):
            return {WHOLE: self._output_mw}
        slow_mw, fast_mw = self.split(cut_off)
        return {"slow": slow_mw, "fast": fast_mw}
