"""The tesseract_decoder package with its own presets, for the benchmarks."""

import stim
from tesseract_decoder import make_tesseract_sinter_decoders_dict, tesseract, utils


def reference_decoder(dem: stim.DetectorErrorModel, preset: str) -> tesseract.TesseractDecoder:
    settings = make_tesseract_sinter_decoders_dict()[f"tesseract-{preset.replace('_', '-')}"]
    return tesseract.TesseractConfig(
        dem=dem,
        det_beam=settings.det_beam,
        beam_climbing=settings.beam_climbing,
        no_revisit_dets=settings.no_revisit_dets,
        pqlimit=settings.pqlimit,
        det_orders=utils.build_det_orders(
            dem, settings.num_det_orders, settings.det_order_method, settings.seed
        ),
    ).compile_decoder()
