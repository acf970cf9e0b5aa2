// Every kernel, for one instruction set. See simd.h.
#include "activations.h"
#include "matmul.h"

#include "beliefs.h"
#include "convolution.h"
#include "dense.h"
#include "link_scores.h"
#include "pair_messages.h"
#include "pairing.h"
#include "selective_scan.h"
