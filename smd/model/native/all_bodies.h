// The kernels and the engine, for one instruction set. See simd.h.
#include "kernel_bodies.h"

#include "short_products.h"

#include "engine_body.h"
