// The kernels and the engine, for one instruction set. See simd.h.
// clang-format off: each of these needs the ones before it.
#include "kernel_bodies.h"
#include "short_products.h"
#include "encoder_body.h"
#include "readout_body.h"
