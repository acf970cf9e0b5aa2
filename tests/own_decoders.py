"""Decoders that a user might write."""

import numpy as np
import pymatching
import sinter


class PlainMatching:
    def __init__(self, dem, invert=False):
        self.matching, self.invert = pymatching.Matching.from_detector_error_model(dem), invert

    def decode_batch(self, shots):
        return self.matching.decode_batch(shots) ^ self.invert


class Constant(sinter.Decoder, sinter.CompiledDecoder):
    def __init__(self, row=(0,)):
        self.row = row

    def compile_decoder_for_dem(self, *, dem):
        return self

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data):
        return np.tile(np.array(self.row, np.uint8), (len(bit_packed_detection_event_data), 1))


class ThroughFiles(sinter.Decoder):
    def decode_via_files(self, **files):
        sinter.BUILT_IN_DECODERS["pymatching"].decode_via_files(**files)
