// The kernels and the engine, for one instruction set. See simd.h.
#include "kernel_bodies.h"

#include "engine_body.h"
