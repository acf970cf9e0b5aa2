// Calls a kernel by name, on several threads, with arrays from Python.
#pragma once

#include "array.h"
#include "pruned_sum.h"
#define SMD_SIMD_BODY "kernel_bodies.h"
#include "simd_variants.h"

namespace smd {

template <class... T, size_t... I>
void call_kernel(void (*kernel)(Part, Array<T>...), int64_t items, int threads,
                 const std::vector<Buffer>& buffers, std::index_sequence<I...>) {
  run_in_parts(items, threads, [&](Part part) { kernel(part, buffers[I].template as<T>()...); });
}

template <class... T>
void call_kernel(void (*kernel)(Part, Array<T>...), int64_t items, int threads,
                 const std::vector<Buffer>& buffers) {
  if (buffers.size() != sizeof...(T))
    throw std::invalid_argument("A kernel got the wrong number of arrays.");
  call_kernel(kernel, items, threads, buffers, std::index_sequence_for<T...>{});
}

inline void run_kernel(const std::string& name, int64_t items, int threads,
                       const std::vector<Buffer>& buffers) {
#define SMD_KERNEL(kernel)                                                   \
  if (name == #kernel)                                                       \
    return call_kernel(SMD_DISPATCH(kernel), items, threads, buffers);       \
  if (name == #kernel "_backward")                                           \
    return call_kernel(SMD_DISPATCH(kernel##_backward), items, threads, buffers);
  SMD_KERNEL(convolution)
  SMD_KERNEL(gate_linear)
  SMD_KERNEL(link_beliefs)
  SMD_KERNEL(link_gains)
  SMD_KERNEL(link_scores)
  SMD_KERNEL(norm_linear)
  SMD_KERNEL(pair_messages)
  SMD_KERNEL(pair_sums)
  SMD_KERNEL(pairing_sums)
  SMD_KERNEL(selective_scan)
#undef SMD_KERNEL
  if (name == "pruned_sums") return call_kernel(pruned_sums, items, threads, buffers);
  if (name == "pruned_slopes") return call_kernel(pruned_slopes, items, threads, buffers);
  throw std::invalid_argument("No kernel is called " + name + ".");
}

}  // namespace smd
