"""The C export, called through ctypes."""

import ctypes

import numpy as np


class Device:
    """One estimator of the compiled C."""

    def __init__(self, library, name, real=float):
        self.library, self.name, self.real = library, name, real
        self.state, self.queue = (np.zeros(10_000) for _ in range(2))
        self("init", self.state)

    def __call__(self, function, *arguments):
        given = [x.ctypes if isinstance(x, np.ndarray) else x for x in arguments]
        return getattr(self.library, f"coop_{self.name}_{function}")(*given)

    def pack(self, packet, sample):
        data = np.zeros(1000, np.uint8)
        return data[: self("pack", self.state, packet, ctypes.c_uint64(sample), data)].tobytes()

    def unpack(self, data, now):
        return self("unpack", self.queue, data, ctypes.c_size_t(len(data)), ctypes.c_uint64(now))

    def deliver(self, now, round):
        return self("deliver", self.state, self.queue, ctypes.c_uint64(now), round)
