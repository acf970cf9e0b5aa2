# cython: boundscheck=False, wraparound=False, cdivision=True
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libcpp.vector cimport vector


cdef extern from * nogil:
    int lowest_bit "__builtin_ctzll"(uint64_t)


def fill_rows(
    const uint8_t[:, ::1] shots,
    const int32_t[::1] cell_of,
    const float[:, ::1] site_features,
    const int32_t[:, ::1] neighbours,
    int32_t slices,
    int32_t[::1] offsets,
    int32_t[::1] cells,
    float[:, ::1] features,
):
    """Write the paper's features of each defect, as engine/native/lattice_features.h does.

    `cells` and `features` have a row for each set bit of `shots`.
    """
    cdef int64_t sites = site_features.shape[0], stride = sites + 1
    cdef int64_t shot, at, detector, cell, time, site, first, k, row = 0
    cdef uint64_t word
    cdef float last = max(1, slices - 1)
    cdef vector[uint64_t] order = vector[uint64_t](slices * sites // 64 + 1)
    cdef vector[int32_t] times
    cdef vector[uint8_t] measured
    # A blank slice at each end, and a blank site -1 in each, stand for missing neighbours.
    cdef vector[uint8_t] fired = vector[uint8_t]((slices + 2) * stride)
    cdef uint8_t* now
    cdef float* out
    with nogil:
        for shot in range(shots.shape[0]):
            for at in range(0, shots.shape[1], 8):
                word = 0
                for k in range(min(8, shots.shape[1] - at)):
                    word |= <uint64_t>shots[shot, at + k] << (8 * k)
                while word:
                    detector = 8 * at + lowest_bit(word)
                    word &= word - 1
                    if detector < cell_of.shape[0]:
                        cell = cell_of[detector]
                        order[cell >> 6] ^= <uint64_t>1 << (cell & 63)

            first = row
            times.clear()
            for at in range(<int64_t>order.size()):
                word, order[at] = order[at], 0
                while word:
                    cell = 64 * at + lowest_bit(word)
                    word &= word - 1
                    time = <int32_t>cell // <int32_t>sites
                    fired[cell + time + stride + 1] = 1
                    times.push_back(time)
                    cells[row] = cell
                    row += 1
            offsets[shot + 1] = row

            measured.assign(sites, 0)
            for at in range(first, row):
                time = times[at - first]
                site = cells[at] - time * sites
                now, out = &fired[(time + 1) * stride + 1], &features[at, 0]
                measured[site] ^= 1
                out[0], out[1] = site_features[site, 0], site_features[site, 1]
                out[2], out[3] = time / last, site_features[site, 2]
                for k in range(4):
                    out[4 + k] = now[neighbours[site, k]]
                out[8], out[9] = now[site - stride], now[site + stride]
                out[10], out[11] = site_features[site, 3], site_features[site, 4]
                out[12] = measured[site]
            for at in range(first, row):
                fired[cells[at] + times[at - first] + stride + 1] = 0
